"""Turns chains into records, in whichever process it finds itself. The model is compiled once."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from fipscli.analysis.report import Report, without_solution
from fipscli.model.model import Model
from fipscli.output.results import result_files
from fipscli.pipeline import numerics, report_on
from fipscli.problem.errors import InputError
from fipscli.sweeps.continuation import Continuation, Found
from fipscli.sweeps.job import Chain, Job, Record
from fipscli.sweeps.points import GRID

_SAMPLED = (
    "in this sweep the checks are made at the ends of each chain of neighbours; --check-all makes them everywhere"
)


class Worker:
    def __init__(self, job: Job, log: Callable[[str], None] | None = None) -> None:
        self._job, self._log = job, log
        self._shape: dict[str, float] = {}
        self._compile()

    def _compile(self) -> None:
        """The model depends only on which parameters have values, and on those that shape the problem."""
        job = self._job
        fixed = {target: job.problem.shaped_by.get(target, 1.0) for target in job.targets if target != GRID}
        self._problem = job.problem.with_values(self._shape)
        problem = self._problem.with_values(fixed | self._shape)
        self._model = Model(problem, may_choose=job.settings.may_use_arcs and GRID not in job.targets)

    @property
    def is_quadratic(self) -> bool:
        model = self._model
        return model.has_objective and model.is_quadratic and not model.structure.choices

    def solve(self, chain: Chain, deliver: Callable[[Record], None]) -> None:
        with numerics():
            for record in self._records(chain):
                deliver(record)

    def _records(self, chain: Chain) -> Iterator[Record]:
        job, is_doubted = self._job, False
        shape = {name: v for name, v in zip(job.targets, chain.values[0], strict=True) if name in job.problem.shaped_by}
        if shape != self._shape:
            before, self._shape = self._shape, shape
            try:
                self._compile()
            except InputError as error:
                self._shape, wanted = before, zip(chain.indices, chain.values, strict=True)
                cause = error.faults[0].message
                yield from (failure(job, i, values, "invalid", cause) for i, values in wanted if i in chain.wanted)
                return
        job = replace(job, problem=self._problem)
        for found in Continuation(job, self._model, chain, self._log).solve():
            index, values = chain.indices[found.position], chain.values[found.position]
            if not found.optima:
                if index in chain.wanted:
                    yield failure(job, index, values, "invalid", found.refusal)
            elif index in chain.wanted or found.is_searched:
                report = self._report(found, is_checked=job.check_all or found.is_searched or is_doubted)
                is_doubted |= report.has_check_warnings
                if index in chain.wanted:
                    yield _with_files(job, index, values, report)

    @staticmethod
    def _report(found: Found, is_checked: bool) -> Report:
        task = found.task
        if is_checked or not task.settings.checks:
            return report_on(task, found.optima, {"solve": found.seconds})
        return report_on(task, found.optima, {"solve": found.seconds}, skip_checks=_SAMPLED)


def failure(job: Job, index: int, values: tuple[float, ...], status: str, message: str) -> Record:
    return _record(job, index, values, without_solution(job.problem, job.settings, status, message), None)


def _with_files(job: Job, index: int, values: tuple[float, ...], report: Report) -> Record:
    try:
        files = result_files(report, job.samples, job.extras) if job.keep_trajectories else None
    except InputError as error:  # This point's period is too long for the step.
        return failure(job, index, values, "invalid", str(error))
    return _record(job, index, values, report.fields, files)


def _record(
    job: Job, index: int, values: tuple[float, ...], fields: dict[str, Any], files: dict[str, bytes] | None
) -> Record:
    pairs = zip(job.names, values, strict=True)
    point = {name: value if abs(value) < float("inf") else str(value) for name, value in pairs}
    provenance = {key: value for key, value in fields["provenance"].items() if key != "problem"}
    return Record(index, fields["status"], json.dumps({"point": point, **fields, "provenance": provenance}), files)
