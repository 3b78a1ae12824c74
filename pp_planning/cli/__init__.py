"""The ``pp-planning`` command."""

from .commands import app

__all__ = ["app"]
