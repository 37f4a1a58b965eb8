"""What a notebook shows of a result. Every text is escaped."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from fipscli.arrays import Array
from fipscli.output.reports.families import warnings_in_short
from fipscli.output.reports.verdicts import summary_lines, what_ran

_ROWS_SHOWN = 10


def result_as_html(fields: dict[str, Any]) -> str:
    lines = list(summary_lines(fields)) or [("cause", fields["message"])]
    lines += [("warning", f"[{w['code']}] {w['message']}") for w in warnings_in_short(fields["warnings"])]
    heading = f"{fields['name']}: {fields['status'].replace('_', ' ')} ({what_ran(fields)})"
    return _table(heading, (_cells("th", [label]) + _cells("td", [text]) for label, text in lines))


def sweep_as_html(statuses: Mapping[str, int], table: Mapping[str, Array]) -> str:
    heading = ", ".join(f"{count} {status.replace('_', ' ')}" for status, count in statuses.items())
    heading += f"; the first {_ROWS_SHOWN} rows" * (sum(statuses.values()) > _ROWS_SHOWN)
    rows = zip(*(column[:_ROWS_SHOWN].tolist() for column in table.values()), strict=True)
    texts = ([cell if isinstance(cell, str) else f"{cell:.9g}" for cell in row] for row in rows)
    return _table(heading, [_cells("th", table), *(_cells("td", row) for row in texts)])


def _table(heading: str, rows: Iterable[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(heading)}</b><table>{body}</table></div>'


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)
