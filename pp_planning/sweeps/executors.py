"""Where runs take place: in local processes, or on a Dask cluster.

Both give ``(key, outcome)`` as runs finish, and drop the unfinished ones when they are closed.
"""

import logging
import os
import pickle
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from ..core.errors import Fault, InputError
from ..core.worker import Worker, WorkerError
from ..results.plan import Plan
from .runs import Failure, Run, perform

Outcomes = Generator[tuple[str, Plan | Failure], None, None]

# Runs take seconds at least, so looking this often loses nothing.
_POLL_S = 0.02


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(runs: Mapping[str, Run], count: int) -> Outcomes:
    waiting, idle = list(runs), list[Worker]()
    busy: dict[Worker, str] = {}
    with ExitStack() as workers:
        while waiting or busy:
            while waiting and len(busy) < count:
                worker = idle.pop() if idle else workers.enter_context(Worker())
                busy[worker] = key = waiting.pop(0)
                worker.start(_outcomes, runs[key])
            for worker in list(busy):
                try:
                    outcome = worker.take(_POLL_S)
                except WorkerError as error:
                    yield busy.pop(worker), Failure("failed", str(error))
                    continue
                if outcome is not None:
                    idle.append(worker)
                    yield busy.pop(worker), outcome


def _outcomes(run: Run) -> Iterator[Plan | Failure]:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    yield perform(run)


def run_on_cluster(runs: Mapping[str, Run], client: Any) -> Outcomes:
    from distributed import as_completed

    # As bytes, or Dask would take the net's dicts apart and not rebuild the net.
    keys = {
        client.submit(_perform_packed, pickle.dumps(run), pure=False): key
        for key, run in runs.items()
    }
    try:
        for future in as_completed(list(keys), loop=client.loop):
            try:
                outcome = pickle.loads(future.result())
            except Exception as error:
                outcome = Failure.of(error)
            yield keys.pop(future), outcome
            future.release()
    finally:
        if keys:
            client.cancel(list(keys))


def _perform_packed(run: bytes) -> bytes:
    return pickle.dumps(perform(pickle.loads(run)))


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at this address; None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address)
    except ImportError as error:
        message = "needs Dask: install pp_planning with its extra, dask"
        raise InputError([Fault("scheduler", None, None, message)]) from error
    except (OSError, ValueError) as error:
        raise InputError([Fault("scheduler", None, None, str(error))]) from error
    with client:
        yield client
