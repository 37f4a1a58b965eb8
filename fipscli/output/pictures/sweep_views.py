"""What sweep.png shows: numbers that each point has, chosen by `--draw` or by default."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from fipscli.output.extras import View, entries_called, read_views, split_draw
from fipscli.output.reports.families import MOST_LISTED, grouped, joint_name
from fipscli.problem.errors import InputError, quoted, suggest
from fipscli.problem.problem import Problem, family_of, is_helper

MOST_PANELS = 8


class Series(NamedTuple):
    """A number of each point, by its name. Of several `names`, it is the largest."""

    names: tuple[str, ...]
    is_amplitude: bool = False

    @property
    def label(self) -> str:
        return "largest " * bool(self.names[1:]) + "amplitude of " * self.is_amplitude + joint_name(self.names)

    def value(self, report: dict[str, Any], problem: Problem) -> float | None:
        """None if the point lacks it. The user's names win."""
        if self.is_amplitude:
            known = report.get("outline", {}).get("amplitude", {})
        else:
            known = {} if "objective" in problem.quantities else {"objective": report["objective"]}
            known |= {"T": report["period"]} if "T" not in problem.quantities else {}
            known |= {"period": report["period"], **report["parameters"], **report["point"], **report["quantities"]}
        return max((float(known[name]) for name in self.names if known.get(name) is not None), default=None)


class Panel(NamedTuple):
    y: Series
    x: Series | None = None  # None is what was swept


def default_panels(problem: Problem) -> list[Panel]:
    """The objective, or else a free period, and the quantities. With no cost and no quantity, the amplitudes."""
    first = (
        ["objective"] if problem.objective else ["period"] * ("period" in problem.names.free or bool(problem.phases))
    )
    series = _series(dict.fromkeys([*first, *problem.quantities]))
    if not (problem.objective or problem.quantities):
        variables = problem.written.states or problem.written.controls
        series += _series((variable.name for variable in variables), is_amplitude=True)
    return [Panel(each) for each in series[:MOST_PANELS] or _series(["period"])]


def _series(names: Iterable[str], is_amplitude: bool = False) -> list[Series]:
    """One for each name, but one for all of a large family."""
    parts = ([own] if len(own) > MOST_LISTED else [[name] for name in own] for own in grouped(names))
    return [Series(tuple(own), is_amplitude) for part in parts for own in part]


def read_drawn(
    problem: Problem, swept: Sequence[str], draw: str | Iterable[str] | None, is_kept: bool
) -> tuple[tuple[Panel, ...], tuple[View, ...]]:
    """The panels of sweep.png, and the views of each point's solution.png, which is drawn only if it `is_kept`."""
    free = [name for name in problem.names.free if not is_helper(name)]
    built_in = ["objective"] * bool(problem.objective) + ["period", "T"]
    numbers = [*problem.quantities, *swept, *free, *(n for n in built_in if not entries_called(problem, n))]
    panels, of_points = list[Panel](), []
    for text in split_draw(draw):
        names = ["".join(name.split()) for name in text.split(":")]
        sides = [[known for known in dict.fromkeys(numbers) if name in (known, family_of(known))] for name in names]
        if len(names) > 2 or not all(sides):
            if not is_kept:
                _refuse(problem, text, names, sides, numbers)
            of_points.append(text)
        elif len(names) == 1:
            panels += map(Panel, _series(sides[0]))
            of_points += [text] * (is_kept and sides[0][0] in problem.quantities)
        elif len(sides[1]) > 1:
            mend = f'Name one entry, as in --draw "{names[0]}:{sides[1][0]}".'
            raise InputError(f"cannot draw {quoted(text)}: {names[1]} is a family", mend=mend)
        else:
            panels += (Panel(y, Series((sides[1][0],))) for y in _series(sides[0]))
    if len(panels := list(dict.fromkeys(panels))) > MOST_PANELS:
        raise InputError(f"cannot draw {len(panels)} panels in sweep.png", mend=f"Choose at most {MOST_PANELS}.")
    return tuple(panels), read_views(problem, of_points)


def _refuse(problem: Problem, text: str, names: list[str], sides: list[list[str]], numbers: list[str]) -> None:
    if len(names) > 2 or not all(names):
        raise InputError(f"cannot draw {quoted(text)}: it is not NAME or Y:X", mend="For example: --draw bill:comfort")
    name = names[sides.index([])]
    if name == "t" or entries_called(problem, name):
        message = f"--draw {text} is for the result of each point, and those are not kept"
        raise InputError(message, mend=f"Add --keep-trajectories, or define a quantity such as peak({name}).")
    message = f"cannot draw {quoted(name)}: it is no quantity, and neither swept nor free"
    raise InputError(message, mend=suggest(name, dict.fromkeys(map(family_of, numbers)), "names"))
