"""A column of text as numbers, with its decimal mark found, its gaps marked and its sentinels noticed."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from fipscli.arrays import Array
from fipscli.problem.errors import InputError, Place, quoted

_GAPS = frozenset(("", "nan", "na", "n/a", "#n/a", "#nv", "n/e", "null", "none", "-", "--", "---", "mm"))
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_LIKE_A_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’ ]*(?:[eE][-+]?\d+)?")
_PLAIN = str.maketrans({"−": "-", "$": "", "€": "", "£": ""})
_NINES = re.compile(r"-?(99+)(?:\.(9*))?0*|-?(?:6999|7999|8888|32767|32768|65535)")
_FEWEST_VALUES = 4  # distinct ones; among fewer, as in a tariff, 99 is as likely as any other
_APART = {True: 0.5, False: 100.0}  # ranges of the other values, for a sentinel's digits and for any others


def is_number(cell: str) -> bool:
    return bool(_LIKE_A_NUMBER.fullmatch(cell.strip("$€£ ")))


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def read_numbers(
    cells: Sequence[str],
    mark: str,
    what: str,
    place: Callable[[int], Place],
    missing: Collection[str] = (),
    otherwise: Callable[[str], float] | None = None,
) -> Array:
    """NaN stands for a gap. `otherwise` reads a cell that is not a plain number, or raises an InputError."""
    grouped = re.compile(_GROUPED % ("[ '’.]" if mark == "," else "[ '’,]") + rf"(?:[{mark}]\d*)?")
    values, words, wrong = np.full(len(cells), np.nan), {word.casefold() for word in missing}, []
    for row, cell in enumerate(cells):
        if mark == "." and _NUMBER.fullmatch(cell) and abs(value := float(cell)) < np.inf:
            values[row] = value
            continue
        plain = cell.translate(_PLAIN).strip()
        plain = re.sub(rf"[^-+\d{mark}]", "", plain) if grouped.fullmatch(plain) else plain
        plain = plain.replace(mark, ".") if mark == "." or "." not in plain else ""
        if _NUMBER.fullmatch(plain) and abs(value := float(plain)) < np.inf:
            values[row] = value
        elif not (is_gap(cell) or cell.casefold() in words):
            try:
                values[row] = otherwise(cell) if otherwise else np.nan
            except InputError:
                values[row] = np.nan
            wrong += [row] * bool(np.isnan(values[row]))
    if wrong:
        more = f", nor are {len(wrong) - 1:,} more of its cells" * (len(wrong) > 1)
        message = f"{quoted(cells[wrong[0]])} in {what} is not a number{more}"
        mend = _mend(cells[wrong[0]], mark, is_whole_column=len(wrong) == len(cells), may_be_missing=otherwise is None)
        raise InputError(message, place(wrong[0]), mend)
    values[np.isin(values, [float(word) for word in missing if _NUMBER.fullmatch(word)])] = np.nan
    return values


def _mend(cell: str, mark: str, is_whole_column: bool, may_be_missing: bool) -> str:
    if is_number(cell) and ("." in cell or "," in cell):
        return f"This file's decimal mark is {mark!r}."
    if re.fullmatch(r"[-+−]?[\d.,]+\s*[^\d\s:/.,-].*", cell):
        return "Units belong in the header."
    if is_whole_column:
        return "Is this the right column?"
    return f"If it means that there is no value, add missing: {quoted(cell)}." if may_be_missing else ""


def decimal_mark(
    own: Sequence[str], others: Iterable[Sequence[str]], delimiter: str, place: Callable[[int], Place]
) -> str:
    """The mark that this column shows to be the decimal one. If it has only cells like 1,234, the `others` decide."""
    distinct = dict.fromkeys(own)
    if shown := next(filter(None, map(_mark_shown, distinct)), ""):
        return shown
    usual = "," if delimiter == ";" else "."  # semicolons exist because of decimal commas
    doubtful = [cell for cell in distinct if _EITHER.fullmatch(cell.translate(_PLAIN).strip())]
    if not doubtful:
        return usual
    marks = {_mark_shown(cell) for cells in others for cell in cells if "." in cell or "," in cell} - {""}
    if len(marks) == 1:
        return marks.pop()
    # Beside 950, 1,020 may well be a thousand and twenty.
    has_hundreds = delimiter not in ("", ",") and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in distinct)
    for cell in doubtful:
        if usual not in cell or has_hundreds or (marks and delimiter != ","):
            message = f"{cell} is ambiguous: {',' if ',' in cell else '.'!r} may mark decimals or thousands"
            raise InputError(message, place(own.index(cell)), "Save without thousands separators, or add a decimal.")
    return usual


def _mark_shown(cell: str) -> str:
    """The decimal mark that 12,5 or 1.234.567 shows. 1,234 shows none."""
    cell = cell.translate(_PLAIN).strip()
    last = re.fullmatch(r"[-+]?[\d.,'’ ]*([.,])\d*(?:[eE][-+]?\d+)?", cell)
    if not last or _EITHER.fullmatch(cell) or len(cell) == 1:
        return ""
    if cell.count(last[1]) == 1:
        return last[1]
    return ".,".replace(last[1], "") if re.fullmatch(_GROUPED % re.escape(last[1]), cell) else ""


def find_sentinel(values: Array) -> float | None:
    """A least or largest value that probably means "no data": it has a sentinel's digits, or is wildly far off."""
    distinct = np.unique(values)
    for value in distinct[[0, -1]]:
        digits = _NINES.fullmatch(f"{value:.10g}")
        is_striking = digits is not None and len(digits[0].strip("-").replace(".", "")) > 2
        rest = distinct[distinct != value]
        rest = rest[1:] if value > 0 and rest.size > 1 and rest[0] < 0 and _NINES.fullmatch(f"{rest[0]:.10g}") else rest
        rest = rest[:-1] if value < 0 and rest.size > 1 and _NINES.fullmatch(f"{rest[-1]:.10g}") else rest
        if not rest.size:
            return float(value) if is_striking else None
        if rest.size >= _FEWEST_VALUES or (is_striking and value < 0):
            is_apart = np.abs(rest - value).min() > _APART[digits is not None] * np.ptp(rest)
            is_rare = np.count_nonzero(values == value) < values.size / _FEWEST_VALUES
            is_wild = is_apart and is_rare and abs(value) > np.abs(rest).max()
            if is_wild or (digits and (is_apart or value < 0 <= rest[0])):
                return float(value)
    return None
