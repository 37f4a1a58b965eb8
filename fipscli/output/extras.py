"""What the user asks for besides the numbers: which pictures, and report.html. It is checked before any solve."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from fipscli.output.terms import merged, table_call
from fipscli.problem.errors import InputError, quoted, suggest
from fipscli.problem.problem import Problem, is_helper

MOST_VIEWS = 100  # more rows than a heat map can tell apart


class View(NamedTuple):
    """`y` against `x`."""

    y: str
    x: str = "t"


@dataclass(frozen=True)
class Extras:
    """`views` are the panels of solution.png. Without any, it chooses its own."""

    plot: bool = True
    views: tuple[View, ...] = ()
    html: bool = False


def read_views(problem: Problem, draw: str | Iterable[str] | None) -> tuple[View, ...]:
    """Each text is NAME or Y:X, or several of these with commas between them."""
    texts = [draw] if isinstance(draw, str) else [] if draw is None else list(draw)
    if not all(isinstance(text, str) for text in texts):
        raise TypeError('what to draw is given as texts, such as "x" or "v:x"')
    views = tuple(dict.fromkeys(_view(problem, part) for text in texts for part in text.split(",")))
    if len(views) > MOST_VIEWS:
        raise InputError(f"cannot draw {len(views)} things in one picture", mend=f"Choose at most {MOST_VIEWS}.")
    return views


def _view(problem: Problem, text: str) -> View:
    names = [name.strip() for name in text.split(":")]
    if len(names) > 2 or not all(names):
        mend = "For example: --draw x,u --draw v:x"
        raise InputError(f"cannot draw {quoted(text)}: it is not NAME or Y:X", mend=mend)
    known = [name for name in (*problem.shown, *problem.definitions, *problem.tables) if not is_helper(name)]
    view = View(*names)
    for name in names:
        if name in problem.parameters:
            mend = "Draw a state, a control, a definition or a table. 'fips sweep' draws the effect of a parameter."
            raise InputError(f"cannot draw {quoted(name)}: it is a parameter, which does not vary", mend=mend)
        if name != "t" and name not in known:
            mend = suggest(name, known, "names")
            raise InputError(f"cannot draw {quoted(name)}: it is no state, control, definition or table", mend=mend)
        if view.x != "t" and name in problem.tables and table_call(merged(problem), name) is None:
            mend = f"Draw it alone, with --draw {name}, or give its value a name under 'definitions'."
            raise InputError(f"cannot draw {quoted(text)}: the table {name} has no value along the cycle", mend=mend)
    return view
