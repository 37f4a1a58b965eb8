"""Runs chains in local processes. Each sends its points as they finish, and one that dies is replaced."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing.connection import wait
from typing import Any

from fipscli.output.machine import can_fork
from fipscli.sweeps.job import LULL_SECONDS, Chain, Deliver, Job, Record
from fipscli.sweeps.worker import Worker, failure

_MOST_DEATHS = 2  # on one chain
_MOST_ON_WINDOWS = 63  # the handles that `wait` can watch there, one for each process


def run_in_processes(job: Job, chains: Iterator[Chain], count: int, deliver: Deliver) -> None:
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    running: dict[Any, _Process] = {}

    def start(chain: Chain, deaths: int = 0) -> None:
        process = _Process(job, list(running))
        running[process.pipe] = process
        process.assign(chain, deaths)

    try:
        for _, chain in zip(range(count), chains, strict=False):
            start(chain)
        while running:
            if not (ready := wait(list(running), LULL_SECONDS)):
                deliver(None)
            for pipe in ready:
                process = running[pipe]
                try:
                    record = process.pipe.recv()
                except (EOFError, OSError):
                    running.pop(pipe).stop()
                    if process.deaths < _MOST_DEATHS and process.missing:
                        start(replace(process.chain, wanted=frozenset(process.missing)), process.deaths + 1)
                        continue
                    for lost in lost_points(job, replace(process.chain, wanted=frozenset(process.missing))):
                        deliver(lost)
                    if following := next(chains, None):
                        start(following)
                    continue
                if record is not None:
                    process.missing.discard(record.index_in_sweep)
                    deliver(record)
                elif following := next(chains, None):
                    process.assign(following)
                else:
                    running.pop(pipe).stop()
    finally:
        for process in running.values():
            process.stop()


def lost_points(job: Job, chain: Chain) -> Iterator[Record]:
    for index, values in zip(chain.indices, chain.values, strict=True):
        if index in chain.wanted and not chain.is_rescue:
            yield failure(job, index, values, "not_converged", "Its worker died, again and again. Try --resume.")


class _Process:
    def __init__(self, job: Job, others: list[Any]) -> None:
        context: Any = multiprocessing.get_context("fork" if can_fork() else "spawn")
        self.pipe, theirs = context.Pipe()
        inherited = [self.pipe, *others] if can_fork() else []
        self._process = context.Process(target=_serve, args=(job, theirs, inherited), daemon=True)
        self._process.start()
        theirs.close()

    def assign(self, chain: Chain, deaths: int = 0) -> None:
        self.chain, self.missing, self.deaths = chain, set(chain.wanted), deaths
        try:
            self.pipe.send(chain)
        except OSError:
            self._process.kill()  # its death is noticed, like any other, when the pipe is read

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(job: Job, pipe: Any, inherited: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    for other in inherited:
        other.close()  # or this process would never see its parent die
    worker = Worker(job)
    try:
        while True:
            worker.solve(pipe.recv(), pipe.send)
            pipe.send(None)
    except (EOFError, OSError):
        return
