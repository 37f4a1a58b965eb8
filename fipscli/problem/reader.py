"""Reads a problem file into a Problem, reporting all of its faults at once."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fipscli.problem.data.entry import read_tables
from fipscli.problem.data.time_units import disagreeing_units
from fipscli.problem.declarations import VARIABLES, Declarations
from fipscli.problem.document import SIZE_LIMIT, Node, parse_document, read_fields, too_large
from fipscli.problem.errors import Faults, InputError, Place, Source, quoted
from fipscli.problem.evaluator import Evaluator
from fipscli.problem.expression import REWRITTEN, Formula, number, total
from fipscli.problem.filter_reader import read_filter
from fipscli.problem.formula_reader import SCALAR_KEYS, FormulaReader
from fipscli.problem.phase_reader import read_phase
from fipscli.problem.problem import Constraint, Parameter, Phase, Problem, Variable
from fipscli.problem.rewrite.algebraics import own_rate, with_algebraics, with_equalities_as_rows
from fipscli.problem.rewrite.formulas import with_a_state
from fipscli.problem.rewrite.leads import with_memory_and_leads
from fipscli.problem.rewrite.maps import with_maps
from fipscli.problem.rewrite.phases import merged, on_one_mesh, with_phases_merged
from fipscli.problem.rewrite.rates import with_holds, with_rates
from fipscli.problem.settings import FILE_OPTIONS, read_setting
from fipscli.problem.solvability import check_count, check_index
from fipscli.problem.table import Table
from fipscli.problem.text import decode, read_bytes
from fipscli.problem.validation import check_circles, check_dependencies, check_values, shadowed_period
from fipscli.problem.values import read_values

KEYS = (
    *("name", "description", "period", "hold", "indexes", "parameters", "states", "controls", "algebraics"),
    *("definitions", "tables", "filters", "dynamics", "equations", "phases"),
    *("cost", "maximize", "constraints", "options"),
)
CONTROL_KEYS = (*SCALAR_KEYS, "hold", "values", "max_switches", "min_on", "min_off")
STATE_KEYS = (*SCALAR_KEYS, "initial", "advance")
_VARIABLE_KEYS = {"state": STATE_KEYS, "control": CONTROL_KEYS, "algebraic": SCALAR_KEYS}


def read_file(path: Path) -> Problem:
    return read_data(read_bytes(path, SIZE_LIMIT), str(path), path.parent)


def read_data(data: bytes, name: str, folder: Path) -> Problem:
    """`folder` is where the files of tables are looked for."""
    if len(data) > SIZE_LIMIT:
        raise too_large(Place(Source(name)))
    with np.errstate(all="ignore"):
        return _Reader(decode(data, name), folder).problem()


def read_text(text: str, name: str, folder: Path) -> Problem:
    """Text that is in memory already may be of any length, as a table from arrays needs."""
    with np.errstate(all="ignore"):
        return _Reader(replace(decode(text.encode(errors="replace"), name), is_limited=False), folder).problem()


def _read_again(source: Source, folder: Path, overrides: Mapping[str, float]) -> Problem:
    with np.errstate(all="ignore"):
        return _Reader(source, folder, overrides).problem()


class _Reader:
    def __init__(self, source: Source, folder: Path, overrides: Mapping[str, float] | None = None) -> None:
        self._source, self._folder, self._overrides = source, folder, overrides or {}
        self._faults = Faults()
        root = parse_document(source)
        if root.entries is None:
            raise InputError("this is not a problem file", root.place, "'fips examples oscillator' prints one.")
        self._fields = read_fields(root, KEYS, "the problem", self._faults)
        declared = Declarations(self._fields, folder, self._overrides, self._faults)
        self._sections, self._phases = declared.sections, declared.phases
        self._read = FormulaReader(declared.scope, declared.families, self._faults)
        self._has_equations = any("equations" in own for own in (self._fields, *self._phases.values()))

    def problem(self) -> Problem:
        written = self._as_written()
        problem = with_phases_merged(with_algebraics(written), self._faults)
        if check_circles(problem.names.formulas, self._faults):
            check_dependencies(problem, self._faults)
            problem = self._with_tables(problem)
        self._faults.raise_any()
        if self._has_equations or written.algebraics:
            section = self._fields.get("equations") or self._fields.get("algebraics")
            check_count(written, section.place if section else Place(self._source))
        notices = (*problem.notices, *shadowed_period(problem), *disagreeing_units(problem))
        problem = with_maps(replace(problem, notices=notices))
        if (rewritten := with_rates(with_holds(problem))) is not problem:
            check_circles(rewritten.names.formulas, self._faults)  # a rate may be given by its own past
            self._faults.raise_any()
        check_index(rewritten)
        rewritten = with_a_state(on_one_mesh(with_memory_and_leads(with_equalities_as_rows(rewritten))))
        if rewritten is not problem:
            problem = replace(rewritten, before_rewriting=replace(written, tables=problem.tables))
            check_circles(problem.names.formulas, self._faults)
            self._faults.raise_any()
        check_values(problem)
        return problem

    def _as_written(self) -> Problem:
        fields, read = self._fields, self._read
        needed = {
            "period": not self._phases,
            "states": fields.keys().isdisjoint(("controls", "algebraics")) or "dynamics" in fields,
            "dynamics": "states" in fields and not (self._phases or self._has_equations),
        }
        for key, is_needed in needed.items():
            if is_needed and key not in fields:
                self._faults.add(f"the problem has no {key!r}", Place(self._source), f"Add a line '{key}: ...'.")
        if "cost" in fields and "maximize" in fields:
            self._faults.add("give 'cost' or 'maximize', not both", fields["maximize"].place)
        states, controls, algebraics = ([key.text for key, _ in self._sections[kind]] for kind in VARIABLES)
        stages = [read_phase(read, key, own, states, controls + algebraics) for key, own in self._phases.items()]
        parameters = [read.parameter(k.text, n, f"the parameter {k.text}") for k, n in self._sections["parameters"]]
        parameters = [self._period([duration for _, duration in stages]), *parameters, *(d for _, d in stages)]
        parameters += [Parameter(name) for phase, _ in stages for name in phase.free.values()]
        shared = read.dynamics(fields.get("dynamics"), states) if states else {}
        phases = tuple(replace(phase, dynamics={**shared, **phase.dynamics}) for phase, _ in stages)
        objective = fields.get("cost") or fields.get("maximize")
        placeholder = Table(np.arange(2.0), np.ones(2), "linear", None)
        return Problem(
            source=self._source,
            name=read.label(fields, "name") or Path(self._source.name).stem,
            description=read.label(fields, "description"),
            parameters={parameter.name: parameter for parameter in parameters},
            states=tuple(self._variable(key, node, "state") for key, node in self._sections["states"]),
            controls=tuple(self._variable(key, node, "control") for key, node in self._sections["controls"]),
            algebraics=tuple(self._variable(key, node, "algebraic") for key, node in self._sections["algebraics"]),
            definitions={
                k.text: read.formula(n, f"the definition of {k.text}") for k, n in self._sections["definitions"]
            },
            tables={key.text: placeholder for key, _ in self._sections["tables"]},
            dynamics=self._dynamics(shared, phases),
            objective=read.formula(objective, "the objective") if objective else None,
            maximize="maximize" in fields,
            constraints=read.constraints(fields.get("constraints")),
            equations=tuple(self._equations()),
            options=self._options(),
            phases=phases,
            filters={key.text: read_filter(read, key, node) for key, node in self._sections["filters"]},
            # Last, when every formula has been expanded.
            shaped_by=(templates := read.families.templates).known,
            data=templates.data,
            overrides={name: value for name, value in self._overrides.items() if name in templates.known},
            read_again=partial(_read_again, self._source, self._folder.absolute()),
        )

    def _period(self, durations: list[Parameter]) -> Parameter:
        """Left out, it is the sum of the durations if they are all given, and otherwise free."""
        if "period" in self._fields or not durations:
            node = self._fields.get("period", Node(Place(self._source), "1"))
            return self._read.parameter("period", node, "the period")
        given = [d.value for d in durations if d.value and "period" not in d.value.expr.names()]
        if len(given) < len(durations):
            return Parameter("period")
        return Parameter("period", value=replace(given[0], expr=total(*(f.expr for f in given)), role="the period"))

    def _variable(self, key: Node, node: Node, kind: str) -> Variable:
        keys, read = _VARIABLE_KEYS[kind], self._read
        fields = read_fields(node, keys, f"the attributes of the {kind} {key.text}", self._faults)
        advance = fields["advance"].text.strip() if "advance" in fields else ""
        is_free = advance.lower() == "free" and advance not in read.scope.names
        if is_free:
            del fields["advance"]
        if kind == "control" and "hold" in self._fields:
            fields.setdefault("hold", self._fields["hold"])
        labels = read.label(fields, "unit"), read.label(fields, "description")
        variable = Variable(key.text, *labels, free_advance=is_free, **read.attributes(key.text, fields))
        is_freed = variable.hold is not None and variable.hold.expr == number(0)
        return read_values(read, replace(variable, hold=None) if is_freed else variable, fields)

    def _dynamics(self, shared: dict[str, Formula], phases: tuple[Phase, ...]) -> tuple[Formula, ...]:
        found = []
        for key, _ in self._sections["states"]:
            formulas = [phase.dynamics.get(key.text) for phase in phases] or [shared.get(key.text)]
            if self._has_equations:
                implicit = Formula(own_rate(key.text), f"der({key.text})", f"the rate of {key.text}", key.place)
                formulas = [formula or implicit for formula in formulas]
            if not all(formulas) and (phases or "dynamics" in self._fields):
                where = f" in the phase {quoted(phases[formulas.index(None)].name)}" if phases else ""
                mend = f"Add '{key.text}: ...' under 'dynamics', or make it a control."
                self._faults.add(f"the state {quoted(key.text)} has no dynamics{where}", key.place, mend)
            found += [merged(formulas)] if all(formulas) else []
        return tuple(found)

    def _equations(self) -> Iterator[Constraint]:
        for phase, fields in ((None, self._fields), *enumerate(self._phases.values())):
            for equation in self._read.constraints(fields.get("equations"), "equation"):
                if not equation.is_equality:
                    mend = "An inequality belongs under 'constraints'."
                    self._faults.add("an equation must be an equality, with ==", equation.formula.place, mend)
                yield replace(equation, phase=phase, is_equation=True)

    def _options(self) -> dict[str, Any]:
        options = {}
        if "options" in self._fields:
            for name, node in read_fields(self._fields["options"], FILE_OPTIONS, "'options'", self._faults).items():
                with self._faults.collecting():
                    options[name] = read_setting(name, node.as_text(name), node.place)
        return options

    def _with_tables(self, problem: Problem) -> Problem:
        """Tables come last, since their entries may use the file's constants."""
        evaluate = Evaluator(problem)
        fixed_by_tables: set[str] = set()

        def constant(node: Node) -> float:
            node.as_text("a table's entry")
            expr = self._read.expression(node)
            parts = list(problem.names.reachable([expr]))
            if problem.names.traits(expr) or any(part.op in ("table", *REWRITTEN) for part in parts):
                raise InputError(f"{quoted(node.text)} must be a constant", node.place)
            if not math.isfinite(value := float(evaluate(expr))):
                raise InputError(f"{quoted(node.text)} is not a finite number", node.place)
            fixed_by_tables.update(part.name for part in parts if part.op == "name")
            return value

        entries = {key.text: node for key, node in self._sections["tables"]}
        tables, notices = read_tables(entries, self._folder, constant, self._faults)
        if not tables:
            return problem
        return replace(
            problem,
            tables={**problem.tables, **tables},
            notices=tuple(notices),
            fixed_by_tables=frozenset(fixed_by_tables),
        )
