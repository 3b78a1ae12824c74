"""Running a script in an OpenDSS engine of our own."""

from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import PlanningError
from ..files.text import refusal

Engine = Any

# These hold for every engine in the process, so they are put back afterwards.
_PERMISSIONS = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms")
# OpenDSS's own 15 and 10 are too few for a long feeder with regulators in series.
_ITERATIONS = 100


class MissingExtra(PlanningError, ImportError):
    """An optional dependency is not installed."""


@contextmanager
def solved_script(path: Path) -> Iterator[Engine]:
    """An engine that has run the script, and then a snapshot power flow."""
    with ExitStack() as stack:
        # Starting an engine can change the directory, whatever the permissions.
        stack.enter_context(chdir(Path.cwd()))
        opendss = _import_opendss()
        for permission in (getattr(opendss.Basic, name) for name in _PERMISSIONS):
            stack.callback(permission, permission())
            permission(False)
        dss = opendss.NewContext()
        stack.callback(dss.Basic.ClearAll)
        try:
            dss.Text.Command(f'Compile "{path}"')
            _solve(dss, path)
            yield dss
        except opendss.DSSException as error:
            raise refusal(path, f"OpenDSS stops at it: {' '.join(str(error).split())}") from error
        except UnicodeDecodeError as error:
            raise refusal(path, "holds text that is not UTF-8; save it as UTF-8") from error


def _import_opendss() -> Engine:
    try:
        from opendssdirect import dss
    except ImportError as error:
        raise MissingExtra(
            'from_opendss needs OpenDSS: pip install "pp_planning[opendss]", '
            "or pip install opendssdirect.py"
        ) from error
    return dss


def _solve(dss: Engine, path: Path) -> None:
    if not dss.Basic.NumCircuits():
        raise refusal(path, "defines no circuit; name the master file, which has 'New Circuit'")
    solution = dss.Solution
    dss.Text.Command("Set Mode=Snapshot")
    solution.MaxIterations(max(solution.MaxIterations(), _ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _ITERATIONS))
    solution.Solve()
    if not solution.Converged():
        raise refusal(path, "its power flow does not converge in OpenDSS")
