"""A process that takes runs on its standard input and answers on its standard output."""

import logging
import os
import pickle
import queue
import sys
import threading
import traceback
from contextlib import suppress

from .runs import Run, perform


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # Whatever a solver prints must stay out of the answers.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    runs: queue.SimpleQueue[Run] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(runs,), daemon=True).start()
    while True:
        outcome = pickle.dumps(perform(runs.get()))
        with suppress(BrokenPipeError):
            answers.write(outcome)
            answers.flush()


def _listen(runs: queue.SimpleQueue[Run]) -> None:
    """The input ends when the sweep does, even if that is killed. A run must not outlive it."""
    try:
        while True:
            runs.put(pickle.load(sys.stdin.buffer))
    except EOFError:
        os._exit(0)
    except Exception:
        traceback.print_exc()
        os._exit(1)


if __name__ == "__main__":
    serve()
