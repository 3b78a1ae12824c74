"""A second Python process that runs generators and hands over what they yield."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Self

from .errors import PlanningError

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# Each process is meant for one core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class WorkerError(PlanningError):
    """A job raised an error, or its process ended."""


class Worker:
    """The process ends with the ``with`` block, or with its caller however that ends.

    `multiprocessing` would import the user's script again, which few scripts are written for.
    """

    def __init__(self) -> None:
        self.finished = True
        """Whether the last job has yielded all it will."""
        # A SimpleQueue now and then sleeps through a short timeout, until the next item comes.
        self._items: queue.Queue[tuple[str, Any]] = queue.Queue()
        self._jobs: queue.Queue[bytes] = queue.Queue()
        # Ctrl-C is for the caller to act on, so the process gets a group of its own.
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._relay = threading.Thread(target=self._talk, daemon=True)
        self._relay.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._process.kill()
        self._jobs.put(b"")
        self._relay.join()
        with suppress(OSError):
            self._process.__exit__(None, None, None)

    def start(self, function: Callable[..., Iterator[Any]], *arguments: Any) -> Self:
        """Run ``function(*arguments)``, which must be importable."""
        self.finished = False
        self._jobs.put(pickle.dumps((function, arguments)))
        return self

    def take(self, timeout_s: float = 0.0) -> Any:
        """The next item; None if none comes in time, or if the job has `finished`."""
        try:
            kind, item = self._items.get(block=timeout_s > 0, timeout=timeout_s or None)
        except queue.Empty:
            return None
        self.finished = kind != "item"
        if kind == "error":
            raise WorkerError(item)
        return item

    def _talk(self) -> None:
        """In a thread, because a full pipe would block the caller."""
        assert self._process.stdin and self._process.stdout
        try:
            while job := self._jobs.get():
                self._process.stdin.write(job)
                self._process.stdin.flush()
                kind = "item"
                while kind == "item":
                    kind, item = pickle.load(self._process.stdout)
                    self._items.put((kind, item))
        except (OSError, EOFError, pickle.UnpicklingError):
            self._process.kill()
            self._items.put(("error", f"Its process ended with status {self._process.wait()}."))
        except Exception:
            self._items.put(("error", traceback.format_exc()))


def serve() -> None:
    """The other end of `Worker`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Anything printed, by a solver too, must stay out of the pipe.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    jobs: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()

    def send(kind: str, item: Any) -> None:
        with suppress(BrokenPipeError):
            pipe.write(pickle.dumps((kind, item)))
            pipe.flush()

    while True:
        function, arguments = jobs.get()
        try:
            for item in function(*arguments):
                send("item", item)
        except Exception:
            send("error", traceback.format_exc())
        else:
            send("end", None)


def _listen(jobs: queue.Queue[Any]) -> None:
    """The input ends when the caller does, even if that is killed. A job must not outlive it."""
    try:
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
    except Exception:
        traceback.print_exc()
        os._exit(1)
