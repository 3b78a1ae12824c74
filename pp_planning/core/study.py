"""The record by which a study is known to the command line, sweeps, files and plots."""

import functools
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from .clock import Clock
from .errors import Fault


@dataclass(frozen=True)
class Study:
    """A folder of ``studies/`` lists its records as ``STUDIES``, and needs no entry elsewhere."""

    name: str
    plan: Callable[..., Any]
    """The public function. It hands its arguments to `run`."""
    faults: Callable[[Any, Mapping[str, Any]], Iterable[Fault]]
    """Of the net and the settings in force, beyond those that every study looks for."""
    solve: Callable[[Any, dict[str, Any], Clock], Any]
    """From the checked net and all settings and arguments to a `Plan`."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    invests: bool = True
    """False if it only operates a net, so that buying nothing is no news."""
    weighs_alternatives: bool = False
    """Whether it heeds offers of regulators, shunts, reactive power and batteries."""
    is_linear: bool = True
    """Whether its solver is one for linear models. Otherwise ``faults`` checks the solver."""
    needs_source: Callable[[Any], bool] = lambda net: True
    plans_for_scope: bool = False
    """Whether it plans for profiles, controllers, phases and outages by itself. Any other study
    gets its time steps as load levels, and has its plan checked in the whole scope afterwards."""
    may_be_invalid: Callable[[Mapping[str, Any]], bool] = lambda settings: False
    """Whether a plan that fails the AC check is a result, under these settings."""
    shortcuts: Mapping[str, Callable[[Any], None]] = field(default_factory=dict)
    """Further names for the study, each with what it first does to the net."""

    def module(self, name: str) -> ModuleType | None:
        """Its folder's ``inputs``, ``plots`` or ``cases``, if it has that."""
        name = f"{self.plan.__module__.rpartition('.')[0]}.{name}"
        return import_module(name) if find_spec(name) else None


@functools.cache
def study_packages() -> list[ModuleType]:
    home = import_module("..studies", __package__)
    folders = (x.name for x in pkgutil.iter_modules(home.__path__) if x.ispkg)
    return [import_module(f"{home.__name__}.{name}") for name in folders]


def all_studies() -> dict[str, Study]:
    return {study.name: study for package in study_packages() for study in package.STUDIES}
