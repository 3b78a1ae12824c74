"""A process that takes runs on its standard input and answers on its standard output."""

import logging
import os
import pickle
import sys
from contextlib import suppress

from .runs import perform


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # Whatever a solver prints must stay out of the answers.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with suppress(EOFError, BrokenPipeError):
        while True:
            answers.write(pickle.dumps(perform(pickle.load(sys.stdin.buffer))))
            answers.flush()


if __name__ == "__main__":
    serve()
