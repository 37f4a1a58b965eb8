"""Runs chains on a Dask cluster. The job travels with the tasks, tables included, so workers need no shared disk."""

import pickle
import queue
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from fipscli.problem.errors import InputError
from fipscli.sweeps.job import Chain, Job, Record
from fipscli.sweeps.processes import lost_points
from fipscli.sweeps.worker import Worker

_CONNECT_SECONDS, _QUEUED_PER_THREAD = 15, 3
_compiled = threading.local()


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask", mend="In the fips source folder: pip install '.[cluster]'") from None
    return distributed


def run_on_cluster(job: Job, chains: Iterator[Chain], address: str, deliver: Callable[[Record], None]) -> None:
    distributed = require_dask()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    topic, running = f"fips-{uuid.uuid4().hex}", dict[Any, Chain]()
    arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
    streamed: set[int] = set()
    with client:
        client.subscribe_topic(topic, lambda event: arrivals.put(Record(*event[1])))
        # A task, unlike scattered data, is made again if its worker dies.
        shipped = client.submit(bytes, pickle.dumps(job), key=topic)
        while True:
            room = _QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 2) - len(running)
            for _, chain in zip(range(room), chains, strict=False):
                future = client.submit(solve_chain, topic, shipped, chain, pure=False)
                running[future] = chain
                future.add_done_callback(arrivals.put)
            if not running:
                return
            while isinstance(arrival := arrivals.get(), Record):
                if any(arrival.index_in_sweep in chain.wanted for chain in running.values()):
                    streamed.add(arrival.index_in_sweep)
                    deliver(arrival)
            chain = running.pop(arrival)
            for record in _outcome(arrival, job, chain):
                if record.index_in_sweep not in streamed:
                    deliver(record)
            streamed -= chain.wanted


def _outcome(future: Any, job: Job, chain: Chain) -> list[Record]:
    try:
        return list(future.result())
    except require_dask().KilledWorker:
        return list(lost_points(job, chain))
    except Exception as error:  # a worker can raise anything, and the scheduler can vanish
        message = f"the cluster failed with {type(error).__name__}: {error}"
        raise InputError(
            message, mend="Every worker needs this version of fips. --resume keeps what is done."
        ) from None


def solve_chain(topic: str, job: bytes, chain: Chain) -> list[Record]:
    """Runs on a worker. Events bring each point home early; the return value is what is relied on."""
    if getattr(_compiled, "topic", None) != topic:
        _compiled.worker, _compiled.topic = Worker(pickle.loads(job)), topic
    records, host = [], require_dask().get_worker()

    def deliver(record: Record) -> None:
        records.append(record)
        if record.files is None:  # the scheduler keeps its events, so they must be small
            host.log_event(topic, list(record))

    _compiled.worker.solve(chain, deliver)
    return records
