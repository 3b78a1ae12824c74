"""What the commands print: messages, progress and the exit status."""

import io
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from ..core.errors import InputError, PlanningError, PlanningWarning

NO_VALID_PLAN = 1
BAD_INPUT = 2


def say(text: object, *, err: bool = False) -> None:
    """Print text, without the control codes that a name in a net could hold."""
    typer.echo(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text)), err=err)


@contextmanager
def reporting() -> Iterator[None]:
    """Turn our warnings and errors into plain lines, and errors into the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", PlanningWarning)
            warnings.showwarning = _show_warning
            yield
    except BrokenPipeError:
        raise
    except (PlanningError, OSError) as error:
        say(f"Error: {error}", err=True)
        is_input = isinstance(error, InputError | OSError)
        raise typer.Exit(BAD_INPUT if is_input else NO_VALID_PLAN) from None
    except KeyboardInterrupt:
        say("Interrupted. Earlier results are as they were.", err=True)
        raise typer.Exit(NO_VALID_PLAN) from None


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    # What our dependencies say to programmers is of no use at the command line.
    if issubclass(category, PlanningWarning):
        say(f"Warning: {message}", err=True)


@contextmanager
def status_line(first: str, wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Gives a function that shows a state: in place on a terminal, else as lines if wanted."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if wanted is False or not console.is_interactive:
        yield lambda text: say(text, err=True) if wanted else None
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as display:
        task = display.add_task(first, total=None)
        yield lambda text: display.update(task, description=text, refresh=True)
