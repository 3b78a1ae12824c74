"""``python -m pp_planning`` is the ``pp-planning`` command."""

from .cli import app

if __name__ == "__main__":
    app(prog_name="pp-planning")
