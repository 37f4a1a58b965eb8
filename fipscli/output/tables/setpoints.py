"""The first rows of setpoints.csv, as a small table for the terminal."""

from collections.abc import Mapping

import numpy as np

from fipscli.analysis.setpoints import own_heading
from fipscli.arrays import Array
from fipscli.output.reports.families import grouped, joint_name, joint_value
from fipscli.problem.problem import Problem, family_of

_WIDTH = 66  # characters, which with the summary's labels make 80
_GAP = "  "
_LONGEST_HEADING = 18  # of a family, with its subscripts
_MOST_LISTED = 3  # entries of a family in one cell; more are given as a range
_NOISE = 1e-9  # of a column's largest value: a smaller one is shown as 0


def setpoints_in_lines(columns: Mapping[str, Array], problem: Problem, most: int) -> list[str]:
    """The first `most` rows: their time, and as many of the controls and then the states as fit.

    A family has one column. There are no lines if there is no control, or only one row.
    """
    controls = [control.name for control in problem.written.controls]
    starts = columns.get(own_heading("start", problem))
    if starts is None or starts.size < 2 or not controls:
        return []
    if (stamps := columns.get(own_heading("time", problem))) is None:
        shown = [_aligned("start", [f"{start:.6g}" for start in starts[:most]])]
    else:
        shown = [_aligned("time", _short(stamps[:most].tolist()))]
    left = set(controls)
    for names in (*grouped(controls), *grouped(state.name for state in problem.written.states)):
        values = np.array([columns[name] for name in names])
        values = np.where(abs(values) < _NOISE * abs(values).max(), 0.0, values)[:, :most]
        heading = joint_name(names)
        heading = f"{family_of(heading)}[...]" if names[1:] and len(heading) > _LONGEST_HEADING else heading
        cells = _aligned(heading, [joint_value(row, 5, _MOST_LISTED) for row in values.T.tolist()])
        if len(shown) > 1 and sum(len(column[0] + _GAP) for column in shown) + len(cells[0]) > _WIDTH:
            break
        shown.append(cells)
        left -= set(names)
    counts = {"row": starts.size - most, "control": len(left)}
    rest = [f"{count:,} more {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count > 0]
    lines = [_GAP.join(row) for row in zip(*shown, strict=True)]
    return [*lines, f"and {' and '.join(rest)}, in setpoints.csv"] if rest else lines


def _aligned(heading: str, cells: list[str]) -> list[str]:
    width = max(map(len, [heading, *cells]))
    return [cell.rjust(width) for cell in (heading, *cells)]


def _short(stamps: list[str]) -> list[str]:
    """ISO timestamps without their offset, and without their seconds if those are all 0."""
    texts = [(stamp[:-6] if stamp[-6] in "+-" else stamp).replace("T", " ") for stamp in stamps]
    return [text[:-3] for text in texts] if all(text.endswith(":00") for text in texts) else texts
