"""What the report for people says, whatever its format. Every text here is plain, and may be the user's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fipscli.analysis.costates import path_multipliers
from fipscli.analysis.report import Report
from fipscli.output.reports.families import (
    MOST_LISTED,
    assignments,
    grouped,
    joint_name,
    joint_value,
    keys_of,
    warnings_in_short,
)
from fipscli.output.reports.spelling import entry_of
from fipscli.output.reports.verdicts import (
    QUANTITY_DIGITS,
    Fields,
    chosen_scalars,
    verdict_sentences,
    what_ran,
    with_error,
)
from fipscli.output.tables.schedule import schedule_in_words
from fipscli.problem.problem import is_helper

_STRETCHES_SHOWN = 24
_NO_EFFECT = 1e-9  # of the objective, if a parameter were doubled: such a sensitivity is rounding, and is shown as 0


class Marked(NamedTuple):
    """A text whose `mark` is strong, em or code, as in HTML."""

    mark: str
    text: str


Line = tuple[str | Marked, ...]


class Paragraph(NamedTuple):
    line: Line


class Items(NamedTuple):
    lines: list[Line]


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


Block = Paragraph | Items | Table


def cell_text(cell: Any, digits: int = 10) -> str:
    return "" if cell is None else f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell)


def opening(report: Report) -> Iterator[Paragraph]:
    """The verdict, which follows the problem's name and status."""
    fields, problem = report.fields, report.trajectory.problem
    if problem.description:
        yield Paragraph((Marked("em", problem.description),))
    yield Paragraph((fields["message"],))
    if fields["objective"] is not None:
        value = Marked("strong", with_error(fields["objective"], fields["objective_error"]))
        yield Paragraph((f"The {'maximum' if problem.maximize else 'minimum'} of the objective is ", value, "."))
    if fields["relaxed_objective"] is not None:
        yield Paragraph((f"With any value allowed, it would be {fields['relaxed_objective']:.10g}.",))
    if fields["status"] == "solved" and (chosen := chosen_scalars(fields)):
        yield Paragraph((f"The solve chose {chosen}.",))
    yield Paragraph((f"Period {fields['period']}, {fields['formulation']} formulation, {what_ran(fields)}.",))


def sections(report: Report) -> dict[str, list[Block]]:
    """By heading. None is empty."""
    fields = report.fields
    phases = [(name, phase["start"], phase["duration"]) for name, phase in fields["phases"].items()]
    warnings = warnings_in_short(fields["warnings"])
    found: dict[str, list[Block]] = {
        "Warnings": [Items([(Marked("code", w["code"]), f": {w['message']}") for w in warnings])],
        "Quantities": [_quantities(fields["quantities"])],
        "Schedule": [Items([(line,) for line in schedule_in_words(report.schedule, _STRETCHES_SHOWN)])],
        "Verdicts": [Items([(Marked("strong", f"{what}."), f" {text}") for what, text in verdict_sentences(fields)])],
        "Feedback": _feedback(fields),
        "States": [_states(report)],
        "Phases": [Table(("phase", "start", "duration"), phases)],
        "Parameters": _parameters(report),
        "Path multipliers in costates.csv": _path_multipliers(report),
        "Distinct optima": _optima(report),
    }
    return {heading: blocks for heading, blocks in found.items() if blocks and blocks[-1][-1]}


def _cell(values: Sequence[Any]) -> Any:
    """One value as it is, and those of a family in words."""
    return joint_value(values) if values[1:] and any(value is not None for value in values) else values[0]


def _quantities(values: dict[str, float | None]) -> Table:
    rows = [(joint_name(own), joint_value([values[name] for name in own], QUANTITY_DIGITS)) for own in grouped(values)]
    return Table(("quantity", "value"), rows)


def _states(report: Report) -> Table:
    """A family has the worst figures of its entries."""
    states, gaps, rows = report.trajectory.problem.written.states, report.fields["periodicity_gap"], []
    for own in grouped(range(len(states)), lambda index: states[index].name, lambda index: states[index].unit):
        names = [states[index].name for index in own]
        gap = max((gaps[name] for name in names), key=lambda gap: abs(gap or 0))
        rows.append((joint_name(names), states[own[0]].unit, f"{report.adfe[own].max():.1e}", gap))
    return Table(("state", "unit", "largest ADFE", "periodicity gap"), rows)


def _parameters(report: Report) -> list[Block]:
    fields, problem = report.fields, report.trajectory.problem
    values, slopes = {"period": fields["period"], **fields["parameters"]}, dict(fields["sensitivities"] or {})
    for name, slope in slopes.items():
        if slope and values.get(name) and abs(slope * values[name]) < _NO_EFFECT * abs(fields["objective"] or 0):
            slopes[name] = 0.0
    free, rows = set(problem.names.free), []
    kinds = {n: (p.unit, "free" if n in free else "given") for n, p in problem.parameters.items() if not is_helper(n)}
    for names in grouped(kinds, apart=kinds.get):
        slope = _cell([slopes.get(name) for name in names])
        if len(names) > MOST_LISTED and slope and " to " in slope:
            slope += f", strongest for {max(names, key=lambda name: abs(slopes.get(name) or 0))}"
        rows.append((joint_name(names), _cell([values[name] for name in names]), *kinds[names[0]], slope))
    for names in grouped(problem.data):
        rows.append((joint_name(names), _cell([problem.data[name] for name in names]), "", "data", None))
    meaning = "The last column is the sensitivity: by how much the best objective changes for each unit added."
    table = Table(("name", "value", "unit", "kind", "d objective / d value"), rows)
    return [Paragraph((meaning,)), table] if slopes else [table]


def _feedback(fields: Fields) -> list[Block]:
    if not (gains := fields.get("gain_at_0")):
        return []
    weights, states = fields["weights"], next(iter(gains.values()))
    law = "The law is u = u*(t) - K(t) (x - x*(t)), with K(t) in gains.csv. The controls' weights are "
    law += ", ".join(assignments({name: weights[name] for name in gains if name in weights}, 4)) + "."
    controls, rows = grouped(gains), []
    for names in grouped(states):
        blocks = ([gains[control][name] for control in own for name in names] for own in controls)
        rows.append((joint_name(names), _cell([weights.get(name) for name in names]), *map(_cell, blocks)))
    return [Paragraph((law,)), Table(("state", "weight", *(f"K(0) for {joint_name(own)}" for own in controls)), rows)]


def _path_multipliers(report: Report) -> list[Block]:
    if not report.costates:
        return []
    model, rows = report.trajectory.solution.nlp.model, []
    formulas = {name: model.rows[index].formula for name, index in path_multipliers(model).items()}
    for names in grouped(formulas, lambda name: entry_of(formulas[name]), lambda name: formulas[name].place[1:]):
        formula, whole = formulas[names[0]], joint_name(entry_of(formulas[name]) for name in names)
        if names[1:]:
            formula = replace(formula, role=whole) if keys_of(formula.role) else replace(formula, text=whole)
        columns = joint_name(f"multiplier[{name.removeprefix('multiplier_')}]" for name in names)
        rows.append((columns.replace("[", "_").replace("]", ""), str(formula)))
    return [Table(("column", "belongs to"), rows)]


def _optima(report: Report) -> list[Block]:
    if len(report.fields["optima"]) < 2:
        return []
    keys, state = ("objective", "period", "N", "starts"), next(iter(report.trajectory.problem.shown))
    rows = [
        [*(o[key] for key in keys), o["amplitude"][state], "neutral" if o.get("neutral") else o["stable"]]
        for o in report.fields["optima"]
    ]
    return [Table((*keys, f"amplitude of {state}", "stable"), rows)]
