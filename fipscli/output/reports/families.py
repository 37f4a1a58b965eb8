"""A family in a few words: its entries under one name, such as `c[A|B,1..5]`, and their values as a list or a range.

An entry is known by its text alone: `c[A,3]`, `the dynamics of c[A,3]`, or a constraint that ends in `for i = 3`.
"""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

Item = TypeVar("Item")

MOST_LISTED = 4  # values, or runs of subscripts; more are given by their ends
_CASE = re.compile(r" for (\w+ = -?\w+(?:, \w+ = -?\w+)*)$")
_SUBSCRIPTS = re.compile(r"(?<=\w\[)[-\w,]+(?=\])")
_CASE_IN_A_MESSAGE = re.compile(r" for (?!t )\w+ = -?\w+(?:, \w+ = -?\w+)*")
_ENTRY_IN_A_MESSAGE = re.compile(r"\w+\[[-\w,]+\]")
_GAP = "\0"


def _taken_apart(name: str) -> tuple[str, tuple[str, ...]]:
    """The text with a gap for each subscript, and the subscripts."""
    if case := _CASE.search(name):
        indexes, keys = zip(*(part.split(" = ") for part in case[1].split(", ")), strict=True)
        return name[: case.start(1)] + ", ".join(f"{index} = {_GAP}" for index in indexes), keys
    if found := _SUBSCRIPTS.search(name):
        keys = tuple(found[0].split(","))
        return name[: found.start()] + ",".join(_GAP * len(keys)) + name[found.end() :], keys
    return name, ()


def keys_of(name: str) -> tuple[str, ...]:
    """The subscripts of an entry. Any other name has none."""
    return _taken_apart(name)[1]


def grouped(
    items: Iterable[Item], name: Callable[[Item], str] = str, apart: Callable[[Item], Hashable] | None = None
) -> list[list[Item]]:
    """Each family's items together, unless `apart` tells them apart. What is no entry stands alone."""
    groups: dict[Hashable, list[Item]] = {}
    for place, item in enumerate(items):
        stem, keys = _taken_apart(name(item))
        groups.setdefault((stem, apart and apart(item)) if keys else place, []).append(item)
    return list(groups.values())


def in_order(items: Sequence[Item], name: Callable[[Item], str] = str) -> list[Item]:
    """The entries of one family by their subscripts: numbers rising, and labels as they first come."""
    keys = [keys_of(name(item)) for item in items]
    ranks = [{key: rank for rank, key in enumerate(_distinct(column))} for column in zip(*keys, strict=True)]
    places = [[rank[key] for rank, key in zip(ranks, own, strict=True)] for own in keys]
    return [items[place] for place in sorted(range(len(items)), key=places.__getitem__)]


def is_number(key: str) -> bool:
    return key.lstrip("-").isdecimal()


def _distinct(keys: Iterable[str]) -> list[str]:
    found = list(dict.fromkeys(keys))
    return sorted(found, key=int) if all(map(is_number, found)) else found


def joint_name(names: Iterable[str]) -> str:
    """One name for entries of one family. It gives their count too, if its subscripts do not say which they are."""
    entries = list(dict.fromkeys(names))
    if len(entries) == 1:
        return entries[0]
    columns = [_distinct(column) for column in zip(*map(keys_of, entries), strict=True)]
    runs = list(map(_runs, columns))
    is_exact = math.prod(map(len, columns)) == len(entries) and max(map(len, runs)) <= MOST_LISTED
    name = _taken_apart(entries[0])[0]
    for own in runs:
        name = name.replace(_GAP, "|".join(own if len(own) <= MOST_LISTED else [own[0], "...", own[-1]]), 1)
    return name if is_exact else f"{name} ({len(entries):,} of them)"


def _runs(keys: list[str]) -> list[str]:
    """1, 2, 3 and 7 become 1..3 and 7."""
    runs: list[list[str]] = []
    for key in keys:
        if runs and is_number(key) and runs[-1][-1] == str(int(key) - 1):
            runs[-1][1:] = [key]
        else:
            runs.append([key])
    return ["..".join(run) for run in runs]


def joint_text(texts: Sequence[str], most: int = MOST_LISTED) -> str:
    """The one text that all entries share, or else a list, which is cut short if it has more than `most`."""
    if len(set(texts)) == 1:
        return texts[0]
    return f"[{', '.join(texts if len(texts) <= most else [*texts[:2], '...', texts[-1]])}]"


def joint_value(values: Sequence[float | None], digits: int = 6, most: int = MOST_LISTED) -> str:
    """The one value that all entries share, a list of up to `most`, or else their range. None is an unknown value."""
    known = [value for value in values if value is not None]
    if len(values) <= most or not known:
        return joint_text(["?" if value is None else f"{value:.{digits}g}" for value in values], most)
    return " to ".join(dict.fromkeys(f"{value:.{digits}g}" for value in (min(known), max(known))))


def warnings_in_short(warnings: Iterable[Mapping[str, str]]) -> list[Mapping[str, str]]:
    """Of warnings with one code about three or more entries of a family, the first, which then names the others."""

    def entry(warning: Mapping[str, str]) -> str:
        named = _ENTRY_IN_A_MESSAGE.search(warning["message"])
        return (_CASE_IN_A_MESSAGE.search(warning["message"]) or named)[0] if named else ""

    shown: list[Mapping[str, str]] = []
    for first, *others in grouped(warnings, entry, lambda warning: warning["code"]):
        if len(set(map(entry, others))) > 1:
            rest = joint_name(map(entry, others)).removeprefix(" for ")
            shown.append({**first, "message": f"{first['message']} There are similar warnings for {rest}."})
        else:
            shown += [first, *others]
    return shown


def assignments(values: Mapping[str, float | None], digits: int) -> list[str]:
    """`name = value`, once for each family."""
    return [f"{joint_name(own)} = {joint_value([values[name] for name in own], digits)}" for own in grouped(values)]
