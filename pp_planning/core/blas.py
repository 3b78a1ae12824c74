"""Keeping the linear algebra libraries to one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_restorers: list[Any] = []


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes longer than a small power flow."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """More gain nothing on a feeder's small blocks, and on a busy machine wait for each other.

    The setting is the whole process's, so the last of our threads to leave restores the user's.
    """
    with _lock:
        _restorers.append(_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _restorers.pop().restore_original_limits()
