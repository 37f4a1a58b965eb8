"""The points of a sweep, from `--over` and `--cases`, and the chains in which neighbours are solved."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.constants import read_number
from fipscli.problem.data.sheet import read_cases
from fipscli.problem.errors import InputError, Place, quoted, suggest
from fipscli.problem.problem import Problem

POINT_LIMIT = 1_000_000  # a kept point's folder is named by six digits
GRID = ""  # the target of the name that stands for N
_FEWEST_CHAINS, _FEWEST_LONG_CHAINS = 12, 4  # in a line, to share among workers; the second if it has one branch
_LONGEST_CHAIN = 100  # points; one that is cut short is replayed from its start
_NEARLY_SPELT = 0.8  # difflib's ratio, from which a column's name is taken for a misspelt parameter
_ROUNDING = 1e-15  # of a range's larger end: a value below it stands for 0
_FORMS = "Write a list, 0.1,0.2, or a range with its count, 0.1..0.2:11, which :log may follow."


@dataclass(frozen=True, eq=False)
class Axis:
    """Names that vary together: one for `--over`, several for `--cases`. `values` has a row for each step."""

    names: tuple[str, ...]
    targets: tuple[str, ...]  # the parameter that each name stands for, or GRID
    values: Array
    labels: Mapping[str, list[str]] = field(default_factory=dict)  # columns of words, copied to the table


@dataclass(frozen=True)
class Points:
    """The grid of all the axes, the last varying fastest. Points are known by their index, and never listed."""

    axes: tuple[Axis, ...]
    apart: frozenset[str] = frozenset([GRID])  # targets that change the size, so that points are no neighbours

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def names(self) -> list[str]:
        return [name for axis in self.axes for name in axis.names]

    @property
    def targets(self) -> list[str]:
        return [target for axis in self.axes for target in axis.targets]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: int) -> tuple[float, ...]:
        steps = np.unravel_index(index, self.shape)
        values = (value for axis, step in zip(self.axes, steps, strict=True) for value in axis.values[step].tolist())
        pairs = zip(values, self.targets, strict=True)
        return tuple(int(value) if target == GRID else value for value, target in pairs)

    @property
    def along(self) -> int | None:
        """The longest axis of one parameter, on which points are neighbours."""
        ordered = [i for i, axis in enumerate(self.axes) if axis.targets[0] not in self.apart]
        ordered = [i for i in ordered if len(self.axes[i].targets) == 1]
        return max(ordered, key=self.shape.__getitem__, default=None)

    def lines(self) -> Iterator[list[int]]:
        """The points `along` that axis, by rising value, whatever order they were given in."""
        if (along := self.along) is None:
            yield from ([index] for index in range(len(self)))
            return
        count, stride = self.shape[along], math.prod(self.shape[along + 1 :])
        offsets = stride * np.argsort(self.axes[along].values[:, 0], kind="stable")
        for block in range(0, len(self), count * stride):
            yield from ((first + offsets).tolist() for first in range(block, block + stride))

    def chains(self, has_one_branch: bool = False) -> Iterator[list[int]]:
        """Pieces of the lines. They depend on the problem and the points alone, not on who solves them.

        The ends of each are searched in full, which is less worth its time if there is no other branch to find.
        """
        for line in self.lines():
            is_long = has_one_branch and len(line) >= 2 * _FEWEST_CHAINS
            length = min(max(len(line) // (_FEWEST_LONG_CHAINS if is_long else _FEWEST_CHAINS), 1), _LONGEST_CHAIN)
            yield from (line[first : first + length] for first in range(0, len(line), length))


def read_points(problem: Problem, over: Mapping[str, Any], cases: Any) -> Points:
    """`cases` is None, the path of a table, or its columns: a mapping or a DataFrame."""
    if isinstance(cases, (str, PathLike)):
        axes = [_read_cases(problem, Path(cases))] if cases else []
    else:
        axes = [] if cases is None else [_cases_from_columns(problem, cases)]
    for name, values in over.items():
        target = _target(problem, name)
        axes.append(Axis((name,), (target,), _read_values(values, f"--over {name}", target == GRID)[:, None]))
    if not axes:
        raise InputError("there is nothing to sweep over", mend="Give --over b=0.1..0.2:11, or --cases FILE.csv.")
    points = Points(tuple(axes), frozenset([GRID, *problem.shaped_by]))
    _check_count(math.prod(points.shape))
    for name, target in zip(points.names, points.targets, strict=True):
        if points.targets.count(target) > 1 or target in problem.overrides:
            raise InputError(f"{quoted(name)} is given twice", mend="Keep it in one of --over, --cases and --set.")
    for axis in axes:
        grids = axis.values[:, [target == GRID for target in axis.targets]]
        if ((grids < 2) | (grids != np.round(grids)) | np.isinf(grids)).any():
            raise InputError("each N must be a whole number from 2", mend="For example: N=10..100:10.")
    return points


def _target(problem: Problem, name: str) -> str:
    return GRID if name in ("N", "nodes") and name not in problem.parameters else problem.parameter_called(name)


def _check_count(count: float) -> None:
    if count >= POINT_LIMIT:
        raise InputError(f"the sweep reaches the limit of {POINT_LIMIT:,} points", mend="Take fewer values.")


def _sweepable(problem: Problem) -> list[str]:
    return list(dict.fromkeys((*problem.parameters, *problem.data, "T", "N", "nodes")))


def _cases_from_columns(problem: Problem, cases: Any) -> Axis:
    """By the rules of a file: a column holds a parameter's values, or else words that label the rows."""
    if not hasattr(cases, "items"):
        raise TypeError(f"cases is a path, a DataFrame or a dict of columns, not {type(cases).__name__}")
    if hasattr(cases, "columns") and any(cases.index.names):  # a named index is a column too
        cases = cases.reset_index()
    given = [(str(name), np.asarray(cells, dtype=object)) for name, cells in cases.items()]
    columns, known = dict(given), _sweepable(problem)
    if len(columns) < len(given):
        raise InputError("cases has two columns of the same name")
    if len({cells.shape for _, cells in given}) != 1 or given[0][1].ndim != 1 or not given[0][1].size:
        raise InputError("cases needs columns of equal length, with at least one row")
    names = tuple(name for name in columns if name in known)
    labels = {name: list(map(str, cells)) for name, cells in given if name not in known}
    for name in labels:
        has_words = any(isinstance(cell, (str, date)) for cell in columns[name])
        if not (names and has_words) or get_close_matches(name, known, cutoff=_NEARLY_SPELT):
            raise InputError(f"unknown column {quoted(name)} in cases", mend=suggest(name, known, "names"))
    values = [[read_number(cell, f"the column {quoted(name)} of cases") for cell in columns[name]] for name in names]
    return Axis(names, tuple(_target(problem, name) for name in names), np.array(values).T, labels)


def _read_cases(problem: Problem, path: Path) -> Axis:
    known = _sweepable(problem)
    sheet = read_cases(path, known)
    names = tuple(name for name in sheet.columns if name in known)
    labels = {name: cells for name, cells in sheet.columns.items() if name not in known}
    for name in labels:
        # A column of words is a label. One of numbers, or one spelt nearly like a parameter, is a mistake.
        if not (names and sheet.holds_words(name)) or get_close_matches(name, known, cutoff=_NEARLY_SPELT):
            place = Place(sheet.source, sheet.header_line)
            raise InputError(f"unknown column {quoted(name)}", place, suggest(name, known, "names"))
    columns = [sheet.numbers(name, otherwise=lambda cell: read_number(cell, "--cases")) for name in names]
    for name, column in zip(names, columns, strict=True):
        if (is_gap := np.isnan(column)).any():
            place = sheet.place(int(is_gap.argmax()))
            raise InputError(f"a gap in the column {quoted(name)}", place, "Fill it in, or remove the row.")
    return Axis(names, tuple(_target(problem, name) for name in names), np.array(columns).T, labels)


def _read_values(given: Any, origin: str, is_grid: bool) -> Array:
    if isinstance(given, str) and (":" in given or ".." in given):
        return _read_range(given, origin, is_grid)
    # A comma inside brackets belongs to a function.
    items = re.split(r",(?![^()]*\))", given) if isinstance(given, str) else np.atleast_1d(given).tolist()
    values = [read_number(item, origin) for item in items]
    if not values:
        raise InputError(f"{origin} has no values", mend=_FORMS)
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{origin} has {value:g} twice", mend="Separate the values with commas, and write decimals with a point."
        )
    return np.array(values)


def _read_range(text: str, origin: str, is_grid: bool) -> Array:
    parts = re.fullmatch(r"([^:]+?)\.\.([^:]+):\s*([0-9]{1,30})\s*(:\s*log)?", text.strip(), re.IGNORECASE)
    if parts is None or "..." in text or int(parts[3]) < 2:
        raise InputError(f"{origin}: {quoted(text)} is not a list or a range of two or more values", mend=_FORMS)
    first, last, count = read_number(parts[1], origin), read_number(parts[2], origin), int(parts[3])
    _check_count(count)
    if not math.isfinite(last - first) or first == last or (parts[4] and np.sign(first) * np.sign(last) <= 0):
        raise InputError(f"{origin}: the ends must differ and be finite, and for :log have one sign", mend=_FORMS)
    low, high = sorted((first, last))
    values = np.geomspace(low, high, count) if parts[4] else np.linspace(low, high, count)
    if is_grid:
        values = np.unique(np.round(values))
    else:
        # 0.15, not 0.15000000000000002.
        noise = 0 if parts[4] else _ROUNDING * max(abs(low), abs(high))
        values[1:-1] = [float(f"{value:.14g}") if abs(value) > noise else 0.0 for value in values[1:-1]]
    return values if first < last else values[::-1]
