"""Compiling the kernel, which the first run after an install has to wait for."""

import gc
import sys

import numba
from numba.core import event

from ..kernel.annealing import act
from ..kernel.filling import blank_copy, problem_tables
from ..problem import Problem


class _Notice(event.Listener):
    has_told = False

    def on_start(self, _: event.Event) -> None:
        if not self.has_told:
            message = "pp_planning compiles its search, once. That takes about 20 s."
            print(message, file=sys.stderr, flush=True)
        self.has_told = True

    def on_end(self, _: event.Event) -> None:
        """Nothing is told."""


def prepare(problem: Problem) -> None:
    """Load the kernel, or else compile it. Any problem's tables have the same types."""
    if act.signatures:
        return
    tables, collects = blank_copy(problem_tables(problem)), gc.isenabled()
    gc.disable()  # numba makes millions of objects.
    try:
        with event.install_listener("numba:compile", _Notice()):
            act.compile((numba.typeof(tables), numba.int64, numba.int64))
    finally:
        if collects:
            gc.enable()
