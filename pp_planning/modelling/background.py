"""Running a generator on the second core."""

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
from typing import IO, Any, Self

from ..errors import PlanningError

_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)


class Background:
    """Runs ``function(*arguments)`` in a Python process of its own and hands over what it yields.

    `multiprocessing` would import the user's script again, which few scripts are written for.
    The function must be importable, and the process ends with the ``with`` block.
    """

    def __init__(self, function: Callable[..., Iterator[Any]], *arguments: Any) -> None:
        self.finished = False
        # A SimpleQueue now and then sleeps through a short timeout, until the next item comes.
        self._items: queue.Queue[tuple[str, Any]] = queue.Queue()
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | one_thread,
            start_new_session=True,  # Ctrl-C is for the caller to act on.
        )
        job = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
        self._relay = threading.Thread(target=self._talk, args=(job,), daemon=True)
        self._relay.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._relay.join()
        with suppress(OSError):
            self._process.__exit__(None, None, None)

    def take(self, timeout_s: float = 0.0) -> Any:
        """The next item; None if none comes in time, or if the generator has `finished`."""
        try:
            kind, item = self._items.get(block=timeout_s > 0, timeout=timeout_s or None)
        except queue.Empty:
            return None
        self.finished = kind != "item"
        if kind == "error":
            raise PlanningError(f"The second process failed:\n{item}")
        return item

    def _talk(self, job: bytes) -> None:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._process.stdin.write(job)
            self._process.stdin.flush()
            while True:
                self._items.put(pickle.load(self._process.stdout))
        self._items.put(("end", None))


def serve() -> None:
    """The other end of `Background`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Anything printed, by a solver too, must stay out of the pipe.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        function, arguments = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_caller, daemon=True).start()
        for item in function(*arguments):
            _send(pipe, "item", item)
    except Exception:
        with suppress(OSError):
            _send(pipe, "error", traceback.format_exc())
    os._exit(0)


def _send(pipe: IO[bytes], kind: str, item: Any) -> None:
    pickle.dump((kind, item), pipe)
    pipe.flush()


def _end_with_caller() -> None:
    os.read(0, 1)
    os._exit(0)
