"""What the user asks for besides the numbers: pictures, report.html and a step. It is checked before any solve."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from fipscli.output.pictures.terms import merged, table_call
from fipscli.output.reports.families import grouped, joint_name, keys_of
from fipscli.problem.constants import read_number
from fipscli.problem.errors import InputError, quoted, suggest
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.problem import UNKNOWN, Problem, family_of, is_helper
from fipscli.problem.tokens import split_list

MOST_VIEWS = 100  # more rows than a heat map can tell apart
_MOST_PAIRS = 12  # panels that Y:X may make of families
MOST_ROWS = 1_000_000  # of setpoints.csv: about as many as a spreadsheet opens


class View(NamedTuple):
    """`y` against `x`. Against t, `y` may be a whole family."""

    y: str
    x: str = "t"


@dataclass(frozen=True)
class Extras:
    """`views` are the panels of solution.png. Without any, it chooses its own.

    `step` is the length of the rows of setpoints.csv.
    """

    plot: bool = True
    views: tuple[View, ...] = ()
    html: bool = False
    step: float | None = None


def read_step(problem: Problem, given: float | str | None) -> float | None:
    """A number, or the text of one such as `1/12`. The rows of a free period can only be counted after the solve."""
    if given is None:
        return None
    mend = "Give the length of a row in the units of t, such as 0.25 or 1/12."
    try:
        step = read_number(given, "--step")
    except InputError:
        step = math.nan
    if not 0 < step < math.inf:
        raise InputError(f"--step must be a positive number, not {quoted(str(given))}", mend=mend)
    if not problem.names.of("period") & UNKNOWN:
        check_rows(float(Evaluator(problem)["period"]), step)
    return step


def check_rows(period: float, step: float | None) -> None:
    if step and period > MOST_ROWS * step:
        message = f"--step {step:g} cuts the period of {period:g} into more than {MOST_ROWS:,} rows"
        raise InputError(message, mend="Choose a longer step.")


def split_draw(draw: str | Iterable[str] | None) -> list[str]:
    """Each text is NAME or Y:X, or several of these with commas between them."""
    texts = [draw] if isinstance(draw, str) else [] if draw is None else list(draw)
    if not all(isinstance(text, str) for text in texts):
        raise TypeError('what to draw is given as texts, such as "x" or "v:x"')
    return [part for text in texts for part in split_list(text)]


def read_views(problem: Problem, draw: str | Iterable[str] | None) -> tuple[View, ...]:
    given = (_view(problem, part) for part in split_draw(draw))
    views = tuple(dict.fromkeys(pair for view in given for pair in _pairs(problem, view)))
    if len(views) > MOST_VIEWS:
        raise InputError(f"cannot draw {len(views)} things in one picture", mend=f"Choose at most {MOST_VIEWS}.")
    return views


def entries_called(problem: Problem, name: str) -> list[str]:
    """What can be drawn under this name: itself, or the entries of its family."""
    return [known for known in _drawable(problem) if name in (known, family_of(known))]


def _drawable(problem: Problem) -> list[str]:
    return [name for name in (*problem.shown, *problem.definitions, *problem.tables) if not is_helper(name)]


def _view(problem: Problem, text: str) -> View:
    names = ["".join(name.split()) if "[" in name else name.strip() for name in text.split(":")]
    if len(names) > 2 or not all(names):
        mend = "For example: --draw x,u --draw v:x"
        raise InputError(f"cannot draw {quoted(text)}: it is not NAME or Y:X", mend=mend)
    view = View(*names)
    for name in names:
        entries = entries_called(problem, name)
        if not entries and any(name in (known, family_of(known)) for known in (*problem.parameters, *problem.data)):
            mend = "Draw a state, a control, a definition or a table. 'fips sweep' draws the effect of a parameter."
            raise InputError(f"cannot draw {quoted(name)}: it is a parameter, which does not vary", mend=mend)
        if name != "t" and not entries:
            siblings = entries_called(problem, family_of(name))
            mend = suggest(name, dict.fromkeys(map(family_of, _drawable(problem))), "names")
            mend = f"There is {', '.join(map(joint_name, grouped(siblings)))}." if siblings else mend
            raise InputError(f"cannot draw {quoted(name)}: it is no state, control, definition or table", mend=mend)
        if view.x != "t" and any(n in problem.tables and table_call(merged(problem), n) is None for n in entries):
            mend = f"Draw it alone, with --draw {name}, or give its value a name under 'definitions'."
            raise InputError(f"cannot draw {quoted(text)}: the table {name} has no value along the cycle", mend=mend)
    return view


def _pairs(problem: Problem, view: View) -> list[View]:
    """In Y:X, each entry of a family is paired with the entry of the same subscripts, or with the one other name."""
    if view.x == "t":
        return [view]
    ys, xs = (entries_called(problem, name) or [name] for name in view)
    if len(ys) > 1 and len(xs) > 1:
        partners = {keys_of(x): x for x in xs}
        pairs = [View(y, partners[keys_of(y)]) for y in ys if keys_of(y) in partners]
    else:
        pairs = [View(y, x) for y in ys for x in xs]
    if not 0 < len(pairs) <= _MOST_PAIRS:
        cause = f"it makes more than {_MOST_PAIRS} panels" if pairs else "their subscripts differ"
        mend = f'Name single entries, as in --draw "{ys[0]}:{xs[0]}".'
        raise InputError(f"cannot draw {quoted(':'.join(view))}: {cause}", mend=mend)
    return pairs
