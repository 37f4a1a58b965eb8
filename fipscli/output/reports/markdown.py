"""report.md: the report for people."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from fipscli.analysis.report import Report
from fipscli.output.reports.contents import Block, Items, Line, Marked, Paragraph, cell_text, opening, sections

_MARKS = {"strong": "**", "em": "*"}


def escaped(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word is harmless."""
    return re.sub(r"[\\`*\[\]<>|$#&~]|(?<![^\W_])_|_(?![^\W_])", lambda mark: "\\" + mark[0], " ".join(text.split()))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(cells: Sequence[Any]) -> str:
        return f"| {' | '.join(escaped(cell_text(cell)) for cell in cells)} |"

    return "\n".join([line(header), line(["---"] * len(header)), *map(line, rows)])


def report_as_markdown(report: Report) -> str:
    parts = [f"# {escaped(report.fields['name'])}: {report.fields['status'].replace('_', ' ')}"]
    parts += map(_block, opening(report))
    for heading, blocks in sections(report).items():
        parts += [f"## {heading}", *map(_block, blocks)]
    return "\n\n".join(parts) + "\n"


def _block(block: Block) -> str:
    if isinstance(block, Paragraph):
        return _line(block.line)
    if isinstance(block, Items):
        return "\n".join(f"- {_line(line)}" for line in block.lines)
    return markdown_table(*block)


def _line(line: Line) -> str:
    return "".join(map(_part, line)).strip()


def _part(part: str | Marked) -> str:
    if isinstance(part, str):
        return " " * part.startswith(" ") + escaped(part) + " " * part.endswith(" ")
    return f"`{part.text}`" if part.mark == "code" else _MARKS[part.mark] + escaped(part.text) + _MARKS[part.mark]
