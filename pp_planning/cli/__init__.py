"""The ``pp-planning`` command."""

from . import review as review
from .commands import app

__all__ = ["app"]
