"""Turns chains into records, in whichever process it finds itself. The model is compiled once for each size."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from fipscli.analysis.report import Report, without_solution
from fipscli.model.model import Model
from fipscli.output.reports.verdicts import stability_of
from fipscli.output.results import result_files
from fipscli.pipeline import numerics, report_on
from fipscli.problem.errors import InputError
from fipscli.problem.problem import Problem
from fipscli.sweeps.continuation import Continuation, Found
from fipscli.sweeps.job import Chain, Job, Record
from fipscli.sweeps.outline import outline_of
from fipscli.sweeps.points import GRID

_SAMPLED = (
    "in this sweep the checks are made at the ends of each chain of neighbours; --check-all makes them everywhere"
)


class Worker:
    def __init__(self, job: Job, log: Callable[[str], None] | None = None) -> None:
        self._job, self._log = job, log
        self._compile(job.problem, {})

    def _compile(self, problem: Problem, shape: dict[str, float]) -> None:
        """The model depends only on which parameters have values, and on the `shape` that `problem` was read with."""
        job = self._job
        fixed = {target: problem.shaped_by.get(target, 1.0) for target in job.targets if target != GRID}
        may_choose = job.settings.may_use_arcs and GRID not in job.targets
        self._model = Model(problem.with_values(fixed), may_choose=may_choose)
        self._problem, self._shape = problem, shape

    def _reshape(self, values: tuple[float, ...]) -> None:
        """Reads the problem again if this point changes its shape. At another size, other targets may shape it too."""
        point = dict(zip(self._job.targets, values, strict=True))
        if self._shape and self._shape.items() <= point.items():
            return
        problem, shape = self._job.problem, dict[str, float]()
        while more := {name: point[name] for name in point if name in problem.shaped_by and name not in shape}:
            shape |= more
            problem = self._job.problem.with_values(shape)
        if shape:
            self._compile(problem, shape)

    @property
    def is_quadratic(self) -> bool:
        model = self._model
        return model.has_objective and model.is_quadratic and not model.structure.choices

    @property
    def has_no_branches(self) -> bool:
        """A linear or quadratic problem has one. The patterns of an on/off schedule are not counted as any."""
        return self._model.is_quadratic or bool(self._model.structure.choices)

    def solve_at(self, values: tuple[float, ...], near: Found | None) -> Found:
        """A point that is not recorded. Its shape must be that of one that was solved."""
        self._reshape(values)
        settings = replace(self._job.settings, starts=1) if near else self._job.settings
        job = replace(self._job, problem=self._problem, settings=settings)
        return Continuation(job, self._model, Chain((0,), (values,), frozenset()), self._log).alone(near)

    def solve(self, chain: Chain, deliver: Callable[[Record], None]) -> None:
        with numerics():
            for record in self._records(chain):
                deliver(record)

    def _records(self, chain: Chain) -> Iterator[Record]:
        job, is_doubted, verdicts = self._job, False, set[str]()
        try:
            self._reshape(chain.values[0])
            refusal = ""
        except InputError as error:
            refusal = error.faults[0].message
        last = dict(zip(job.targets, chain.values[-1], strict=True))
        if len(chain.indices) > 1 and (refusal or not self._shape.items() <= last.items()):
            yield from self._one_by_one(chain)
            return
        if refusal:
            yield failure(job, chain.indices[0], chain.values[0], "invalid", refusal)
            return
        job = replace(job, problem=self._problem)
        for found in Continuation(job, self._model, chain, self._log).solve():
            index, values = chain.indices[found.position], chain.values[found.position]
            if not found.optima:
                if index in chain.wanted:
                    yield failure(job, index, values, "invalid", found.refusal)
            elif index in chain.wanted or found.is_searched:
                report = self._report(found, is_checked=job.check_all or found.is_searched or is_doubted)
                floquet = report.fields["floquet"]
                verdicts |= {stability_of(floquet)} if floquet else set()
                is_doubted |= report.has_check_warnings or len(verdicts) > 1
                if index in chain.wanted:
                    # A point that is not checked lies between two that are, and that agree.
                    shared = min(verdicts, default=None) if "all" in report.fields["not_checked"] else None
                    yield _with_files(job, index, values, report, stability_of(floquet) if floquet else shared)

    def _one_by_one(self, chain: Chain) -> Iterator[Record]:
        """Points that do not share a model are no neighbours, and cannot rescue each other."""
        for index, values in zip(chain.indices, chain.values, strict=True):
            if index in chain.wanted and not chain.is_rescue:
                yield from self._records(Chain((index,), (values,), frozenset([index])))

    @staticmethod
    def _report(found: Found, is_checked: bool) -> Report:
        task = found.task
        if is_checked or not task.settings.checks:
            return report_on(task, found.optima, {"solve": found.seconds})
        return report_on(task, found.optima, {"solve": found.seconds}, skip_checks=_SAMPLED)


def failure(job: Job, index: int, values: tuple[float, ...], status: str, message: str) -> Record:
    return _record(job, index, values, without_solution(job.problem, job.settings, status, message), None)


def _with_files(job: Job, index: int, values: tuple[float, ...], report: Report, stability: str | None) -> Record:
    try:
        files = result_files(report, job.samples, job.extras) if job.keep_trajectories else None
    except InputError as error:  # This point's period is too long for the step.
        return failure(job, index, values, "invalid", str(error))
    fields = report.fields
    if fields["status"] == "solved":
        fields = fields | {"outline": outline_of(report.trajectory), "stability": stability}
    return _record(job, index, values, fields, files)


def _record(
    job: Job, index: int, values: tuple[float, ...], fields: dict[str, Any], files: dict[str, bytes] | None
) -> Record:
    pairs = zip(job.names, values, strict=True)
    point = {name: value if abs(value) < float("inf") else str(value) for name, value in pairs}
    provenance = {key: value for key, value in fields["provenance"].items() if key != "problem"}
    return Record(index, fields["status"], json.dumps({"point": point, **fields, "provenance": provenance}), files)
