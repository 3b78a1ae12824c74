"""OpenDSS engines of our own, which leave the user's as it is."""

from contextlib import chdir
from pathlib import Path
from typing import Any

Engine = Any

_idle: list[Engine] = []


def new_engine() -> Engine:
    # Starting one can change the directory.
    with chdir(Path.cwd()):
        from opendssdirect import dss
        from opendssdirect.OpenDSSDirect import OpenDSSDirect

        return OpenDSSDirect(dss.NewContext()._api_util, prefer_lists=False)


def borrow() -> Engine:
    """For commands that we have written ourselves. An engine's memory is never freed."""
    return _idle.pop() if _idle else new_engine()


def give_back(engine: Engine) -> None:
    _idle.append(engine)
