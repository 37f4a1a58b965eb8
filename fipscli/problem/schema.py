"""The problem file's JSON Schema, for editors. The reader is more forgiving of spelling, and stricter on meaning."""

from typing import Any

from fipscli.problem.data.entry import SECONDS_IN, TABLE_KEYS
from fipscli.problem.filter_reader import FILTER_KEYS
from fipscli.problem.formula_reader import PARAMETER_KEYS, SCALAR_KEYS
from fipscli.problem.phase_reader import PHASE_KEYS
from fipscli.problem.reader import CONTROL_KEYS, KEYS, STATE_KEYS
from fipscli.problem.settings import FORMULATIONS, MESHES, SOLVERS
from fipscli.problem.table import INTERPOLATIONS

_EXPRESSION = {"type": ["string", "number"]}
_LIST = {"type": "array", "items": _EXPRESSION}
_ENOUGH = (["period", "states", "dynamics"], ["period", "equations"], ["period", "controls"], ["phases"])
_HELP = {
    "name": "A name for reports and plots.",
    "description": "Text for people.",
    "unit": "A label only: scaling is automatic.",
    "period": "The period: a constant, or a free scalar with a guess, min or max.",
    "indexes": "Ranges such as 1..n, or lists of labels. A key with an index stands for an entry for each value.",
    "parameters": "Constants and free scalars.",
    "states": "The states, as names or with attributes.",
    "controls": "The controls, as names or with attributes.",
    "algebraics": "Unknowns that the equations fix at each time, as names or with attributes.",
    "equations": "Equalities: one for each algebraic, and one for der(w) of each state w with no dynamics.",
    "definitions": "Named expressions, in any order.",
    "tables": "Columns of data, called like functions.",
    "filters": "Frequency responses, called like functions.",
    "transfer": "An expression in s = i w.",
    "real": "The real part, an expression in the frequency w.",
    "imag": "The imaginary part, an expression in the frequency w.",
    "dynamics": "The time derivative of each state.",
    "cost": "An expression whose mean over the period is minimised.",
    "maximize": "An expression whose mean over the period is maximised.",
    "constraints": "Comparisons with <=, >= or ==.",
    "options": "Defaults for the command's flags.",
    "value": "The value of a constant.",
    "min": "A lower bound.",
    "max": "An upper bound.",
    "guess": "Where the search starts.",
    "file": "A CSV, EPW or .xlsx file, relative to this one.",
    "sheet": "The sheet of a workbook; by default the first.",
    "x": "A column, the several columns of a time, or a list of values.",
    "y": "A column by name or number, or a list of values.",
    "z": "With x and y, the values of a table of two arguments: a column, or a list with a row for each x.",
    "columns": "In place of y, a table for each: a list of headings, or a mapping from names to headings.",
    "missing": "Values or words that mean no data.",
    "start": "The timestamp or time of day that is t = 0.",
    "phases": "The stages of the cycle, in order.",
    "duration": "A constant, or a free scalar. Left out, it is free.",
    "until": "An equality that holds at the end, and inequalities joined by 'and'.",
    "jump": "The value of a state just after the end, or free.",
    "hold": "The control is constant over stretches of this length. At the top, it holds for every control.",
    "values": "The only values that the control may take, or ranges such as 4..11.",
    "min_on": "The least time away from 0.",
    "min_off": "The least time at 0.",
    "max_switches": "The most changes of value in a period.",
    "initial": "The value at t = 0.",
    "advance": "x(T) - x(0): an expression, or free.",
}


def _fields(keys: tuple[str, ...], **kinds: Any) -> dict[str, Any]:
    described = {
        key: {**kinds.get(key, _EXPRESSION), **({"description": _HELP[key]} if key in _HELP else {})} for key in keys
    }
    return {"type": ["object", "null"], "properties": described, "additionalProperties": False}


def _by_name(value: dict[str, Any]) -> dict[str, Any]:
    """The value of a key with subscripts may be a list, a mapping by label or a file, so only the reader checks it."""
    return {"type": ["object", "null"], "patternProperties": {r"\]$": {}}, "additionalProperties": value}


def _variables(keys: tuple[str, ...]) -> dict[str, Any]:
    entry = {"anyOf": [{"type": ["string", "boolean"]}, _by_name(_fields(keys, values=_LIST))]}
    return {"anyOf": [*entry["anyOf"], {"type": "array", "items": entry}]}


def problem_schema() -> dict[str, Any]:
    scalar = {"anyOf": [_EXPRESSION, _fields(PARAMETER_KEYS)]}
    column = {"type": ["string", "number", "array"], "items": _EXPRESSION}
    table = _fields(
        TABLE_KEYS,
        x=column,
        y=column,
        z={**column, "items": {"anyOf": [_EXPRESSION, _LIST]}},
        columns={"anyOf": [column, _by_name(column)]},
        missing=column,
        interpolation={"enum": INTERPOLATIONS},
        time_unit={"enum": [*SECONDS_IN]},
    )
    options = {
        "N": {"anyOf": [{"type": "integer", "minimum": 2}, {"const": "auto"}]},
        "mesh": {"enum": MESHES},
        "solver": {"enum": SOLVERS},
        "formulation": {"enum": FORMULATIONS},
        "tol": _EXPRESSION,
        "starts": {"type": "integer", "minimum": 1},
        "seed": {"type": "integer", "minimum": 0},
    }
    formulas, constraints = _by_name(_EXPRESSION), {"type": ["array", "string", "null"], "items": {"type": "string"}}
    shared = {"definitions": formulas, "dynamics": formulas, "constraints": constraints, "equations": constraints}
    phase = _fields(PHASE_KEYS, duration=scalar, guess=_by_name(column), jump=formulas, **shared)
    problem = _fields(
        KEYS,
        period=scalar,
        indexes=_by_name(column),
        parameters=_by_name(scalar),
        states=_variables(STATE_KEYS),
        controls=_variables(CONTROL_KEYS),
        algebraics=_variables(SCALAR_KEYS),
        phases={"anyOf": [_by_name(phase), {"type": "array", "items": _by_name(phase)}]},
        tables=_by_name({**table, "anyOf": [{"required": ["y"]}, {"required": ["columns"]}]}),
        filters=_by_name(_fields(FILTER_KEYS)),
        options=_fields(tuple(options), **options),
        **shared,
    )
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A fips problem",
        **problem,
        "type": "object",
        "anyOf": [{"required": keys} for keys in _ENOUGH],
        "not": {"required": ["cost", "maximize"]},
    }
