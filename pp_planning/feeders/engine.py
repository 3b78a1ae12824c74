"""Running a script in an OpenDSS engine of our own."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..files.text import refusal
from ..opendss.engine import Engine, new_engine

# These hold for every engine in the process, so they are put back afterwards.
_PERMISSIONS = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms")
# OpenDSS's own 15 and 10 are too few for a long feeder with regulators in series.
_ITERATIONS = 100


@contextmanager
def solved_script(path: Path) -> Iterator[Engine]:
    """An engine that has run the script, and then a snapshot power flow."""
    with ExitStack() as stack:
        dss = new_engine()
        for permission in (getattr(dss.Basic, name) for name in _PERMISSIONS):
            stack.callback(permission, permission())
            permission(False)
        stack.callback(dss.Basic.ClearAll)
        try:
            dss.Text.Command(f'Compile "{path}"')
            _solve(dss, path)
            yield dss
        except dss.DSSException as error:
            raise refusal(path, f"OpenDSS stops at it: {' '.join(str(error).split())}") from error
        except UnicodeDecodeError as error:
            raise refusal(path, "holds text that is not UTF-8; save it as UTF-8") from error


def _solve(dss: Engine, path: Path) -> None:
    if not dss.Basic.NumCircuits():
        raise refusal(path, "defines no circuit; name the master file, which has 'New Circuit'")
    if dss.Settings.CktModel():
        raise refusal(
            path, "sets CktModel=Positive, where one phase stands for three; give all three"
        )
    solution = dss.Solution
    dss.Text.Command("Set Mode=Snapshot")
    solution.MaxIterations(max(solution.MaxIterations(), _ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _ITERATIONS))
    solution.Solve()
    if not solution.Converged():
        raise refusal(path, "its power flow does not converge in OpenDSS")
