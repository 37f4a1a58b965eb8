"""A result folder read again: to start from it, or to sample and draw it as it is."""

import json
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fipscli.analysis.defects import adfe
from fipscli.analysis.report import FORMAT, Report, with_later_fields
from fipscli.analysis.trajectory import Trajectory
from fipscli.arrays import Array, largest
from fipscli.mesh.arcs import ArcMesh
from fipscli.mesh.even import even_mesh
from fipscli.mesh.mesh import Mesh
from fipscli.model.model import Model
from fipscli.nlp.point import Multipliers, Point
from fipscli.output.lock import locked
from fipscli.output.reports.verdicts import warns
from fipscli.output.results import RESULT_FILES
from fipscli.output.tables.formats import columns_from_csv
from fipscli.pipeline import numerics
from fipscli.problem.errors import InputError, quoted
from fipscli.problem.problem import Problem
from fipscli.problem.settings import Settings
from fipscli.search.local.descent import as_solution
from fipscli.search.solve import Restart
from fipscli.search.starts.guess import defined_near, first_point
from fipscli.search.task import Task, new_task

_RESTART_FIELDS = (
    *("status", "objective", "objective_error", "period", "parameters"),
    *("free_scalar_errors", "advance", "periodicity_gap"),
)
_AS_STORED = 1e-6  # of a column's size: far above rounding, and below any change that a picture shows
_SHAKE = 1e-12  # of a size: far more than scaling a point and unscaling it moves it
_FAULTS = (OSError, ValueError, KeyError, TypeError, AttributeError)  # of a file that is not what its name says


class StoredResult(NamedTuple):
    report: dict[str, Any]
    columns: dict[str, Array]
    multipliers: Multipliers | None
    mesh: Mesh


def read_files(folder: Path) -> dict[str, bytes]:
    """All of one run, with report.json last."""
    with locked(folder):
        try:
            names = (name for name in RESULT_FILES if name == "report.json" or (folder / name).is_file())
            return {name: (folder / name).read_bytes() for name in names}
        except (OSError, ValueError) as error:
            raise _unreadable(str(folder), error) from None


def read_report(files: Mapping[str, bytes], origin: str) -> dict[str, Any]:
    try:
        report = json.loads(files["report.json"])
        if report["format"] <= FORMAT:
            if missing := next((name for name in _RESTART_FIELDS if name not in report), None):
                raise KeyError(missing)
            return with_later_fields(report)
    except _FAULTS as error:
        raise _unreadable(origin, error) from None
    raise InputError(f"{origin} was written by a later version of fips", mend="Upgrade fips.")


def read_result(folder: Path, problem: Problem) -> StoredResult:
    return stored_result(read_files(folder), problem, str(folder))


def stored_result(files: Mapping[str, bytes], problem: Problem, origin: str) -> StoredResult:
    report = read_report(files, origin)
    try:
        table = columns_from_csv(files["nodes.csv"])
        columns = {name: table[name].astype(float) for name in ("t", *problem.shown) if name in table}
        if "t" not in columns or len(columns) < 2:
            raise ValueError("it has none of this problem's states and controls")
        count, helpers = len(columns["t"]), json.loads(files.get("helpers.json", "{}")).items()
        columns |= {name: np.reshape(value, count).astype(float) for name, value in helpers if np.ndim(value)}
        report["parameters"] |= {name: float(value) for name, value in helpers if not np.ndim(value)}
        mesh = _read_arcs(files["mesh.json"], count) if report["mesh"] == ArcMesh.kind else even_mesh(count)
        return StoredResult({key: report[key] for key in _RESTART_FIELDS}, columns, _read_multipliers(files), mesh)
    except _FAULTS as error:
        raise _unreadable(origin, error) from None


def _unreadable(origin: str, error: Exception) -> InputError:
    cause = f"it has no {error}" if isinstance(error, KeyError) else getattr(error, "strerror", None) or error
    mend = "--init takes the folder of an earlier solve, with its report.json, nodes.csv and any mesh.json."
    return InputError(f"cannot start from {origin}: {cause}", mend=mend)


def _read_arcs(text: bytes, count: int) -> ArcMesh:
    stored = json.loads(text)
    holds = None if stored["holds"] is None else np.array(stored["holds"], dtype=np.int32).reshape(-1, count)
    edges, kinds = np.array(stored["edges"], dtype=float), np.array(stored["kinds"], dtype=int)
    mesh = ArcMesh(edges, kinds, stored["degree"], holds)
    is_whole = mesh.edges.shape == mesh.kinds.shape and list(mesh.edges[[0, -1]]) == [0, 1] and mesh.widths.min() > 0
    if not (is_whole and isinstance(mesh.degree, int) and count == mesh.N):
        raise ValueError("its mesh.json does not fit its nodes.csv")
    return mesh


def _read_multipliers(files: Mapping[str, bytes]) -> Multipliers | None:
    try:
        stored = json.loads(files["multipliers.json"])
        return Multipliers(**{name: np.array(values, dtype=float) for name, values in stored.items()})
    except _FAULTS:
        return None  # they only save iterations


def recovered(files: Mapping[str, bytes], problem: Problem, origin: str) -> Report:
    """The stored cycle as functions of time, with nothing solved again. It has no schedule and no costates."""
    fields, stored = read_report(files, origin), stored_result(files, problem, origin)
    with numerics():
        task = new_task(problem, Model(problem), Settings(formulation=fields["formulation"]))
        point = restart_from(stored, task).point
        solution = as_solution(task, replace(point, mesh=point.mesh.released()))
        is_smooth = fields["switches"] is not None or not warns(fields, "non_smooth")
        defects = adfe(solution)[: len(problem.written.states)]
        trajectory = Trajectory(solution, is_smooth)
        if fields["status"] == "solved" and (name := _first_difference(task, trajectory, files)):
            message = f"this is not the problem that {origin} was solved for: {name} differs"
            raise InputError(message, mend="Give that problem, with its tables' files as they were, or solve again.")
        return Report(fields, trajectory, defects, None, False, None, ())


def _first_difference(task: Task, trajectory: Trajectory, files: Mapping[str, bytes]) -> str | None:
    """The column of nodes.csv that the problem does not give again. It may have more definitions, or fewer.

    A residual or a switch can turn on the last digit of the point, so what a shake of the point changes is allowed.
    """
    stored, found, point = columns_from_csv(files["nodes.csv"]), trajectory.at_nodes(), trajectory.point

    def shaken(share: float) -> dict[str, Array]:
        uneven = share * np.sqrt(2 + np.arange(len(point.variables) + point.scalars.size))
        of_variables, of_scalars = np.split(uneven, [len(point.variables)])
        variables = point.variables + (of_variables * trajectory.sizes)[:, None]
        moved = replace(point, variables=variables, scalars=point.scalars * (1 + of_scalars))
        return Trajectory(as_solution(task, moved), is_smooth=True).at_nodes()

    def differs(name: str, *others: dict[str, Array]) -> bool:
        column = np.nan_to_num(found[name], posinf=0, neginf=0)
        slack = _AS_STORED * largest(column) + sum(largest(np.nan_to_num(each[name] - column)) for each in others)
        return not np.allclose(found[name], stored[name], rtol=0, atol=slack, equal_nan=True)

    missing = [name for name in task.problem.shown if name not in stored]
    if suspects := [name for name in found if name in stored and differs(name)]:
        nearby = shaken(_SHAKE), shaken(-_SHAKE)
        suspects = [name for name in suspects if differs(name, *nearby)]
    return next(map(quoted, missing + suspects), None)


def restart_from(result: StoredResult, task: Task) -> Restart:
    """Variables and free scalars are matched by name. What the result lacks starts as it would without it."""
    report, columns, known, mesh = result
    problem, model, N = task.problem, task.model, mesh.N
    first = first_point(task, mesh)
    variables = np.array([columns.get(v.name, row) for v, row in zip(problem.variables, first.variables, strict=True)])
    stored = {"period": report["period"], **report["parameters"]}
    scalars, advance = first.scalars.copy(), first.advance.copy()
    for index, name in enumerate(problem.names.free):
        scalars[index] = scalars[index] if stored.get(name) is None else stored[name]
    for index, state in enumerate(problem.states):
        if state.name in report["advance"]:
            advance[index] = report["advance"][state.name] + report["periodicity_gap"][state.name]
        if state.free_advance:
            scalars[model.structure.advance_scalars[index]] = advance[index]
    point = defined_near(task, Point(first.mesh, variables, scalars, advance))
    shapes = [(model.path_count, N), (len(model.rows) - model.path_count,), variables.shape, scalars.shape]
    if known and [getattr(known, field.name).shape for field in fields(known)] == shapes:
        point = replace(point, multipliers=known)
    errors = [report["objective_error"] if model.has_objective else 0.0]
    errors += [report["free_scalar_errors"].get(name) for name in problem.names.free]
    if None in errors or report["status"] != "solved":
        return Restart(point)
    return Restart(point, problem.sense * (report["objective"] or 0.0), np.array(errors))
