"""One study over a grid of settings, or over many nets."""

from .outcome import Sweep
from .schedule import sweep

__all__ = ["Sweep", "sweep"]
