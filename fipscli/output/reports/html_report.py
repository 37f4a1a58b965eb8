"""report.html: the report for people with its pictures and its problem, in one file that runs and fetches nothing."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from fipscli.analysis.report import Report
from fipscli.analysis.setpoints import own_heading, setpoints
from fipscli.arrays import Array, largest
from fipscli.output.reports.contents import Block, Items, Line, Paragraph, Table, cell_text, opening, sections
from fipscli.output.tables.formats import columns_from_csv

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # a second guard, after the escaping
_DIGITS = 6  # in a table: what a reader takes in, and a phone has room for
_NOISE = 1e-9  # of a column's largest value
_STYLE = """
body { margin: 0 auto; padding: 1.5rem 1rem 3rem; max-width: 52rem; color: #1c1c1c; background: #fff;
  font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0 0 .5rem; font-size: 1.7rem; line-height: 1.3; }
h2 { margin: 2rem 0 .6rem; padding-bottom: .2rem; border-bottom: 1px solid #ddd; font-size: 1.2rem; }
p, ul { margin: .5rem 0; } ul { padding-left: 1.2rem; } li { margin: .25rem 0; }
.status { padding: .15rem .6rem; border-radius: .3rem; color: #fff; background: #b3261e; font-size: 1rem;
  vertical-align: middle; white-space: nowrap; }
.solved { background: #0b7a55; } .warned { background: #8a5a00; }
header strong { font-size: 1.2rem; }
#warnings ul { padding: .5rem .8rem .5rem 1.8rem; border-left: 4px solid #e69f00; background: #fff7e3; }
figure { margin: 1rem 0; } img { display: block; margin: auto; max-width: 100%; max-height: 62rem; }
figcaption, footer { color: #595959; font-size: .875rem; } footer { margin-top: 2rem; }
.table { overflow-x: auto; } table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e6e6e6; text-align: left; overflow-wrap: normal; }
th { vertical-align: bottom; } .number { text-align: right; } td.number { white-space: nowrap; }
#set-points th { position: sticky; top: 0; background: #fff; } #set-points td { white-space: nowrap; }
@media screen { #set-points .table { max-height: 28rem; overflow-y: auto; } }
pre { padding: .8rem; background: #f5f5f5; font-size: .8rem; white-space: pre-wrap; }
@media (max-width: 30rem) { table { font-size: .85rem; } th, td { padding: .25rem .35rem; } }
@media print { figure, tr { break-inside: avoid; } h2 { break-after: avoid; } }
"""
# The section that each picture closes, and its caption.
_PICTURES = {
    "solution.png": ("The cycle", "One period of the answer."),
    "feedback.png": ("Feedback", "A disturbed start under the full dynamics, with and without feedback."),
    "adfe.png": (
        "States",
        "Left, the ADFE: how far the discrete equations are from holding at each node. "
        "Right, the size of the finest detail that the mesh holds, which is small if it is fine enough.",
    ),
}
_FIRST = ("Quantities", "The cycle", "Set-points", "Warnings", "Schedule", "Phases", "Parameters", "Feedback")
_LAST = ("The problem", "Path multipliers in costates.csv", "Verdicts", "States")
_HEADINGS = {
    "Verdicts": "Numerical checks",
    "States": "Accuracy of each state",
    "Parameters": "Parameters and sensitivities",
}
_MOST_ROWS, _MOST_COLUMNS = 700, 16  # of set-points: a week of quarter hours
_EVEN_ROWS = 24  # for a smooth cycle, which has no rows of its own


def report_as_html(report: Report, files: Mapping[str, bytes]) -> str:
    """The page shows the pictures and the set-points that are among the result's `files`."""
    fields, (*result, method) = report.fields, opening(report)
    bodies = {heading: list(map(_block, blocks)) for heading, blocks in sections(report).items()}
    for name, (heading, caption) in _PICTURES.items():
        if name in files:
            bodies.setdefault(heading, []).append(_picture(name, files[name], caption))
    if fields["status"] == "solved" and report.trajectory.problem.written.controls:
        bodies["Set-points"] = list(map(_block, _setpoints(report, files.get("setpoints.csv"))))
    bodies["The problem"] = list(_problem(fields["provenance"]))
    bodies.setdefault("Verdicts", []).insert(0, _block(method))
    order = (*_FIRST, *(heading for heading in bodies if heading not in _LAST), *_LAST)
    bodies = {heading: bodies[heading] for heading in order if heading in bodies}
    name, status = escape(fields["name"]), escape(fields["status"].replace("_", " "))
    kind = "failed" if fields["status"] != "solved" else "warned" if fields["warnings"] else "solved"
    status += ", with warnings" * (kind == "warned")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name}: {status}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f'<header>\n<h1>{name} <span class="status {kind}">{status}</span></h1>',
        *map(_block, result),
        "</header>",
    ]
    for heading, body in bodies.items():
        shown = _HEADINGS.get(heading, heading)
        parts += [f'<section id="{shown.lower().replace(" ", "-")}">\n<h2>{shown}</h2>', *body, "</section>"]
    version = escape(fields["provenance"]["versions"]["fipscli"])
    return "\n".join([*parts, f"<footer>Solved by fips {version}.</footer>\n</body>\n</html>\n"])


def _setpoints(report: Report, stored: bytes | None) -> Iterator[Block]:
    trajectory, problem = report.trajectory, report.trajectory.problem
    columns = columns_from_csv(stored) if stored else setpoints(trajectory, None, trajectory.period / _EVEN_ROWS)
    units = {each.name: each.unit for each in (*problem.written.controls, *problem.written.states)}
    times = [own_heading(name, problem) for name in ("time", "start", "end")]
    names = [name for name in (*times, *units) if name in columns]
    cells = [_readable(columns[name][:_MOST_ROWS]) for name in names[:_MOST_COLUMNS]]
    text = "Each row gives the mean of each control from its start to its end, and each state at its start."
    if (count := columns[names[0]].size) > _MOST_ROWS or len(names) > _MOST_COLUMNS:
        text += f" This is only a part of the {count:,} rows and {len(names)} columns."
        text += " All are in setpoints.csv." if stored else " Solving with --step writes all to setpoints.csv."
    yield Paragraph((text,))
    header = [f"{name} ({units[name]})" if units.get(name) else name for name in names[:_MOST_COLUMNS]]
    yield Table(header, list(zip(*cells, strict=True)))


def _readable(column: Array) -> list[Any]:
    """Timestamps lose their T, and numbers their rounding noise."""
    if column.dtype.kind == "U":
        return [stamp.replace("T", " ") for stamp in column.tolist()]
    return np.where(abs(column) < _NOISE * largest(column), 0.0, column).tolist()


def _problem(provenance: Mapping[str, Any]) -> Iterator[str]:
    if changed := ", ".join(f"{name} = {cell_text(value) or 'infinite'}" for name, value in provenance["set"].items()):
        yield _block(Paragraph((f"It was solved with {changed}, in place of what this text says.",)))
    yield f"<pre>\n{escape(provenance['problem'])}</pre>"


def _picture(name: str, png: bytes, caption: str) -> str:
    image = f'<img alt="{name}" src="data:image/png;base64,{b64encode(png).decode()}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _block(block: Block) -> str:
    if isinstance(block, Paragraph):
        return f"<p>{_line(block.line)}</p>"
    if isinstance(block, Items):
        return "<ul>\n" + "".join(f"<li>{_line(line)}</li>\n" for line in block.lines) + "</ul>"
    return _table(block)


def _line(line: Line) -> str:
    parts = (escape(p) if isinstance(p, str) else f"<{p.mark}>{escape(p.text)}</{p.mark}>" for p in line)
    return "".join(parts).replace(" +/- ", " ± ")


def _table(table: Table) -> str:
    """A column with nothing in it is left out."""
    columns = [cells for cells in zip(table.header, *table.rows, strict=True) if any(map(cell_text, cells[1:]))]
    kinds = [' class="number"' * any(isinstance(cell, float) for cell in cells) for cells in columns]
    rows = []
    for place, cells in enumerate(zip(*columns, strict=True)):
        tag, texts = "td" if place else "th", (escape(cell_text(cell, _DIGITS)) for cell in cells)
        rows.append("".join(f"<{tag}{kind}>{text}</{tag}>" for kind, text in zip(kinds, texts, strict=True)))
    return '<div class="table"><table>\n' + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table></div>"
