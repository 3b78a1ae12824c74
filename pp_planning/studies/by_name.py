"""From a study's name and settings to its plan: what the command line and sweeps share."""

import copy
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from ..core.clock import ProgressArgument
from ..core.errors import Fault, raise_faults
from ..core.study import Study, all_studies
from ..inputs.candidates import candidates
from ..inputs.rules import NOT_NEGATIVE, one_of, value_faults
from ..inputs.settings import SETTINGS, set_settings, stored_settings
from ..inputs.snapshots import LOAD_ELEMENTS, SGEN_ELEMENTS
from ..inputs.spelling import suggestion
from ..results.plan import Plan

# Each study under its name, and under those of its shortcuts.
_STUDIES = {name: x for x in all_studies().values() for name in (x.name, *x.shortcuts)}
SETTINGS["study"] = one_of(*all_studies())
_SCALINGS = {"load_scaling": LOAD_ELEMENTS, "sgen_scaling": SGEN_ELEMENTS}


def study_of(net: pandapowerNet, asked: str | None = None) -> str:
    """The study asked for, else the one stored in the net, else expansion."""
    study = asked or stored_settings(net).get("study", "expansion")
    raise_faults(value_faults("settings", None, {"study": one_of(*_STUDIES)}, {"study": study}))
    return study


def planner(study: str) -> Callable[..., Plan]:
    return _STUDIES[study].plan


def record(study: str) -> Study:
    return _STUDIES[study]


def with_study(net: pandapowerNet, study: str) -> pandapowerNet:
    """A copy of the net that stores this study. A shortcut first prepares it."""
    net = copy.deepcopy(net)
    if prepare := record(study).shortcuts.get(study):
        prepare(net)
    set_settings(net, study=record(study).name)
    return net


def unknown_settings(function: Callable[..., Any], names: Iterable[str]) -> Iterator[Fault]:
    """The names that are neither a keyword of the function nor a scaling."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    known = [x.name for x in parameters if x.kind != x.VAR_KEYWORD and x.name != "progress"]
    known += _SCALINGS
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f"; it has {', '.join(known)}"
            yield Fault("settings", None, name, f"{function.__name__} has no such setting{hint}")


def scaled(net: pandapowerNet, settings: Mapping[str, Any]) -> tuple[pandapowerNet, dict[str, Any]]:
    """A copy of the net under ``load_scaling`` and ``sgen_scaling``, and the other settings."""
    factors = {name: settings[name] for name in _SCALINGS if name in settings}
    raise_faults(value_faults("settings", None, dict.fromkeys(_SCALINGS, NOT_NEGATIVE), factors))
    net = copy.deepcopy(net)
    for name, factor in factors.items():
        for element in _SCALINGS[name]:
            existing = ~net[element].index.isin(candidates(net, element))
            net[element].loc[existing, "scaling"] *= factor
    return net, {name: value for name, value in settings.items() if name not in factors}


def run_study(
    net: pandapowerNet,
    study: str | None,
    settings: Mapping[str, Any],
    progress: ProgressArgument = False,
) -> Plan:
    """Plan the net, with settings as the command line gives them."""
    study = study_of(net, study)
    raise_faults(unknown_settings(planner(study), settings))
    net, keywords = scaled(with_study(net, study), settings)
    plan = planner(study)(net, progress=progress, **keywords)
    plan.settings |= {name: settings[name] for name in _SCALINGS if name in settings}
    return plan
