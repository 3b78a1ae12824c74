"""One run of a sweep, wherever it takes place."""

import threading
import warnings
from dataclasses import dataclass
from typing import Any

from pandapower import pandapowerNet

from ..core.errors import InfeasibleError, InputError, PlanningError
from ..results.plan import Plan
from ..studies.by_name import run_study

# Pyomo is not safe in threads, and a Dask worker may have several.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Run:
    net: pandapowerNet
    study: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Failure:
    status: str
    message: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, InfeasibleError) and error.proved:
            return cls("infeasible", str(error))
        if isinstance(error, InputError):
            return cls("bad input", str(error))
        if isinstance(error, PlanningError):
            return cls("no plan", str(error))
        return cls("failed", f"{type(error).__name__}: {error}")


def perform(run: Run) -> Plan | Failure:
    # A plan's notes repeat its warnings, and a worker has nobody to show them to.
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
        try:
            return run_study(run.net, run.study, run.settings)
        except Exception as error:
            return Failure.of(error)
