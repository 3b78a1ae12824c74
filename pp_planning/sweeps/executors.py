"""Where runs take place: in local processes, or on a Dask cluster.

Both give ``(key, outcome)`` as runs finish, and drop the unfinished ones when they are closed.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import Fault, InputError
from ..results.plan import Plan
from .runs import Failure, Run, perform

Outcomes = Generator[tuple[str, Plan | Failure], None, None]

# Ctrl-C is for the sweep, not its workers: a run cut short must not pass for a finished one.
if sys.platform == "win32":
    _OWN_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_GROUP: dict[str, Any] = {"start_new_session": True}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    """A fresh interpreter. Unlike `multiprocessing`, it does not run the user's script again."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            **_OWN_GROUP,
        )

    def perform(self, run: Run) -> Plan | Failure:
        assert self.process.stdin and self.process.stdout
        try:
            self.process.stdin.write(pickle.dumps(run))
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            return Failure("failed", f"Its process ended with status {self.process.returncode}.")
        except Exception as error:
            return Failure.of(error)

    def kill(self) -> None:
        with suppress(OSError):
            if sys.platform == "win32":
                self.process.kill()
            elif self.process.returncode is None:
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def close(self) -> None:
        self.kill()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()


def run_locally(runs: Mapping[str, Run], count: int) -> Outcomes:
    waiting = list(runs)
    busy: dict[str, _Worker] = {}
    finished: queue.Queue[tuple[str, Plan | Failure]] = queue.Queue()
    threads = ThreadPoolExecutor(count)

    def start_next(worker: _Worker) -> None:
        key = waiting.pop(0)
        busy[key] = worker
        threads.submit(lambda: finished.put((key, worker.perform(runs[key]))))

    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                start_next(_Worker())
            try:
                key, outcome = finished.get(timeout=0.5)  # on Windows, Ctrl-C waits for this
            except queue.Empty:
                continue
            worker = busy.pop(key)
            if waiting and worker.process.poll() is None:
                start_next(worker)
            else:
                worker.close()
            yield key, outcome
    finally:
        for worker in busy.values():
            worker.kill()
        threads.shutdown()
        for worker in busy.values():
            worker.close()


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
