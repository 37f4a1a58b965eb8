"""One sweep from start to finish: what is still to do, who does it, and the table at the end."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import chain as concatenated
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from fipscli.output.folder import prepare_folder, remove_files, write_files
from fipscli.output.machine import can_fork, usable_cores
from fipscli.output.pictures.figures import draw
from fipscli.output.pictures.sweep_plot import plot_sweep
from fipscli.output.results import RESULT_FILES, write_result
from fipscli.output.tables.sweep_table import sweep_csv
from fipscli.problem.errors import InputError, Notice
from fipscli.solvers.interrupts import interrupts_deferred
from fipscli.sweeps.changes import CODE, mark_changes
from fipscli.sweeps.job import Chain, Job, Record
from fipscli.sweeps.journal import FILE_NAME, Journal, open_journal, read_journal
from fipscli.sweeps.points import GRID, Points
from fipscli.sweeps.processes import run_in_processes
from fipscli.sweeps.worker import Worker

_MISSING, _SOLVED, _FAILED, _HOPELESS = range(4)
_STATES = {"solved": _SOLVED, "not_converged": _FAILED, "infeasible": _FAILED}
_POOL_PAYS_FROM = {True: 1.5, False: 8.0}  # seconds of work left, with and without fork
_SLOW_CHAIN = 2  # seconds; the first chain also pays for imports, so it tells the pace only if it takes longer
# A commit waits for the disk, which can take longer than a point. Points that come sooner share the next one.
_SECONDS_BETWEEN_COMMITS = 0.1


@dataclass(frozen=True)
class Execution:
    """How a sweep is run. None of it changes the table."""

    jobs: int | None = None  # None: as many as pay
    scheduler: str | None = None
    resume: bool = False
    overwrite: bool = False
    progress: Callable[[int, int], None] | None = None
    log: Callable[[str], None] | None = None


class Outcome(NamedTuple):
    statuses: Counter[str]  # how many points have each
    notices: list[Notice]  # on the sweep as a whole


def run_sweep(job: Job, points: Points, folder: Path, how: Execution, with_table: bool) -> Outcome:
    header = _header(job, points)
    has_journal = how.resume and (folder / FILE_NAME).is_file()
    may_be_finished = has_journal and ((folder / "sweep.csv").is_file() or not _is_writable(folder))
    if may_be_finished and (outcome := _read_again(job, points, folder, header)):
        return outcome
    prepare_folder(folder)
    with open_journal(folder) as journal:
        _take_over(journal, header, folder, how)
        study = _Study(job, points, folder, how, journal)
        study.run(study.unsolved_chains())
        study.run(study.rescue_chains())
        mark_changes(job, points, journal, study.worker)
        return _outcome(journal, _write_table(job, points, folder, journal) if with_table else [])


def write_table(job: Job, points: Points, folder: Path) -> None:
    """Of a sweep that was run without."""
    with read_journal(folder) as journal:
        _write_table(job, points, folder, journal)


def table_lines(job: Job, points: Points, folder: Path) -> Iterator[str]:
    """The lines of sweep.csv, from the journal alone."""
    with read_journal(folder) as journal:
        yield from _lines(job, points, journal)


def _is_writable(folder: Path) -> bool:
    try:
        prepare_folder(folder)
    except InputError:
        return False
    return True


def _read_again(job: Job, points: Points, folder: Path, header: dict[str, str]) -> Outcome | None:
    """A finished sweep is only read, unless it has failed points and its folder lets them be tried again."""
    with read_journal(folder) as journal:
        statuses = _statuses(journal) if journal.header() == header else Counter()
        if statuses.total() < len(points):
            return None
        if not _is_writable(folder):
            return _outcome(journal, [])
        is_solved = statuses["solved"] == len(points)
        return _outcome(journal, _write_table(job, points, folder, journal)) if is_solved else None


def _outcome(journal: Journal, notices: list[Notice]) -> Outcome:
    return Outcome(_statuses(journal), [*(Notice(**each) for each in journal.warnings(CODE)), *notices])


def _statuses(journal: Journal) -> Counter[str]:
    return Counter(status for _, status in journal.statuses())


class _Study:
    def __init__(self, job: Job, points: Points, folder: Path, how: Execution, journal: Journal) -> None:
        self._job, self._points, self._folder, self._how, self._journal = job, points, folder, how, journal
        self.worker = Worker(job, how.log)
        self._states = bytearray(len(points))
        for index, status in journal.statuses():
            self._states[index] = _SOLVED if status == "solved" else _MISSING
        self._done = self._states.count(_SOLVED)
        self._waiting: list[Record] = []
        self._next_commit = 0.0
        self._show_progress()

    def unsolved_chains(self) -> Iterator[Chain]:
        """A chain that was cut short is replayed from its start, so that its points come out as they would have."""
        for indices in self._points.chains(self.worker.is_quadratic):
            if wanted := [index for index in indices if self._states[index] == _MISSING]:
                yield self._chain(indices, wanted)

    def rescue_chains(self) -> Iterator[Chain]:
        """From a solved point into the run of failures beside it: from below, or else from above."""
        states = bytes(self._states)
        for line in self._points.lines() if _FAILED in states else ():
            claimed: set[int] = set()
            for path in (line, line[::-1]):
                for position, (index, following) in enumerate(zip(path, path[1:], strict=False)):
                    if states[index] == _SOLVED and states[following] == _FAILED and following not in claimed:
                        failed = list(takewhile(lambda other: states[other] == _FAILED, path[position + 1 :]))
                        claimed.update(failed)
                        yield self._chain([index, *failed], failed, is_rescue=True)

    def run(self, chains: Iterator[Chain]) -> None:
        how, first = self._how, next(chains, None)
        if first is None:
            return
        chains = concatenated([first], chains)
        try:
            if how.scheduler:
                from fipscli.sweeps.cluster import run_on_cluster

                run_on_cluster(self._job, chains, how.scheduler, self._record)
            elif how.jobs and how.jobs > 1:
                run_in_processes(self._job, chains, how.jobs, self._record)
            else:
                self._run_here(chains, may_share=how.jobs is None and how.log is None and usable_cores() > 1)
        finally:
            self._commit()

    def _run_here(self, chains: Iterator[Chain], may_share: bool) -> None:
        worker, pace = self.worker, float("inf")
        for count, chain in enumerate(chains):
            started = time.perf_counter()
            worker.solve(chain, self._record)
            took = time.perf_counter() - started
            pace = min(pace, took / len(chain.wanted))
            seconds_left = pace * (len(self._points) - self._done)
            if may_share and (count or took > _SLOW_CHAIN) and seconds_left > _POOL_PAYS_FROM[can_fork()]:
                run_in_processes(self._job, chains, usable_cores(), self._record)

    def _chain(self, indices: list[int], wanted: list[int], is_rescue: bool = False) -> Chain:
        return Chain(tuple(indices), tuple(self._points[index] for index in indices), frozenset(wanted), is_rescue)

    def _record(self, record: Record | None) -> None:
        if record is not None:
            if record.files:
                place = self._folder / "points" / f"{record.index_in_sweep:06d}"
                write_result(place, record.files, record.status == "solved")
            self._waiting.append(record)
        if record is None or time.monotonic() >= self._next_commit:
            self._commit()

    def _commit(self) -> None:
        """A point counts as done only once it is in the journal."""
        if not self._waiting:
            return
        with interrupts_deferred():
            records, self._waiting = self._waiting, []
            self._journal.add(records)
        self._next_commit = time.monotonic() + _SECONDS_BETWEEN_COMMITS
        for index, status, *_ in records:
            self._done += self._states[index] == _MISSING
            self._states[index] = _STATES.get(status, _HOPELESS)
            self._show_progress()

    def _show_progress(self) -> None:
        if self._how.progress:
            self._how.progress(self._done, len(self._points))


def _header(job: Job, points: Points) -> dict[str, str]:
    """Everything that decides the table. The time limit is left out, so that a resumed run may raise it."""
    problem, settings = job.problem, asdict(job.settings)
    tables, values = hashlib.sha256(), hashlib.sha256(json.dumps([points.names, points.shape]).encode())
    # A family may come from a file. The z of a map is in its helpers' y.
    entries = {name: p.value.text for name, p in problem.parameters.items() if p.value and "[" in name}
    tables.update(json.dumps([entries, problem.data]).encode() * bool(entries or problem.data))
    for table in problem.tables.values():
        tables.update(table.x.astype("<f8").tobytes() + table.y.astype("<f8").tobytes())
    for axis in points.axes:
        values.update(axis.values.astype("<f8").tobytes())
    names = ("N", "max_N", "tol", "solver", "formulation", "starts", "seed", "checks")
    chosen = {name: settings[name] for name in names}
    chosen |= {"set": dict(problem.overrides), "keep_trajectories": job.keep_trajectories}
    chosen |= {} if job.settings.mesh == "auto" else {"mesh": job.settings.mesh}  # older journals have no such key
    return {
        "text": problem.source.text,
        "tables": tables.hexdigest(),
        "points": values.hexdigest(),
        "settings": json.dumps(chosen, sort_keys=True),
    }


def _take_over(journal: Journal, header: dict[str, str], folder: Path, how: Execution) -> None:
    earlier = journal.header()
    if how.overwrite or next(journal.statuses(), None) is None:
        remove_files(folder, ("sweep.csv", "sweep.png"))  # first, so that no kill leaves them by another's journal
        journal.begin(header)
        for kept in folder.glob("points/" + "[0-9]" * 6) if earlier else ():
            for place in (kept / "failed", kept):
                remove_files(place, RESULT_FILES)
                with suppress(OSError):
                    place.rmdir()
    elif not how.resume:
        mend = "Add --resume to complete it or --overwrite to replace it, or choose another --out."
        raise InputError(f"{folder} already holds a sweep", mend=mend)
    elif changed := [part for part in header if header[part] != earlier.get(part)]:
        subjects = {"text": "the problem has", "tables": "the problem's tables have"}
        what = subjects.get(changed[0], f"the {changed[0]} have")
        mend = "Use --overwrite, or another --out."
        raise InputError(f"cannot resume the sweep in {folder}: {what} changed", mend=mend)


def _write_table(job: Job, points: Points, folder: Path, journal: Journal) -> list[Notice]:
    grid_name = next((name for name, target in zip(job.names, job.targets, strict=True) if target == GRID), None)
    shape = points.shape if len(points.names) == len(points.axes) else None
    names = list(job.names)
    plots = {"sweep.png": lambda: plot_sweep(job.problem, names, grid_name, shape, journal.reports(), job.panels)}
    pictures, notices = draw(plots if job.extras.plot else {})
    table = (line.encode() for line in _lines(job, points, journal))
    write_files(folder, {**pictures, "sweep.csv": table}, outdated=("sweep.png",))
    return notices


def _lines(job: Job, points: Points, journal: Journal) -> Iterator[str]:
    repeats = len(points) // points.shape[0]  # the cases vary slowest
    labels = {name: (cell for cell in cells for _ in range(repeats)) for name, cells in points.axes[0].labels.items()}
    return sweep_csv(job.problem, job.names, journal.reports(), labels)
