"""Settings: stored in the net or given as keywords, where the keyword wins."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from .rules import COUNT, NAME, NOT_NEGATIVE, POSITIVE, SHARE, Rule, number, value_faults
from .schema import FORMAT_VERSION, SETTINGS_KEY, stamp
from .spelling import suggestion

SETTINGS: dict[str, Rule] = {
    "study": NAME,
    "time_limit_s": POSITIVE,
    "gap": SHARE,
    "solver": NAME,
    "seed": number(
        "a whole number from 0 to 2**31 - 1", lambda x: x == int(x) and 0 <= x < 2**31, "int64"
    ),
    "min_vm_pu": POSITIVE,
    "max_vm_pu": POSITIVE,
    "max_loading_percent": POSITIVE,
    "interest_rate": number("a fraction from 0 to 1 (0.05 is 5 %)", lambda x: 0 <= x <= 1),
    "horizon_years": COUNT,
    "budget": NOT_NEGATIVE,
    "curtailment_cost_per_mwh": NOT_NEGATIVE,
    "loss_cost_per_mwh": NOT_NEGATIVE,
    "max_dg_share": NOT_NEGATIVE,
    "emission_cost_per_t": NOT_NEGATIVE,
    "grid_t_per_mwh": NOT_NEGATIVE,
    "ens_cost_per_mwh": NOT_NEGATIVE,
    "max_saidi_h": NOT_NEGATIVE,
    "switching_h": NOT_NEGATIVE,
}
"""Every setting that can be stored. A study's inputs module adds its own."""

DEFAULTS: dict[str, Any] = {
    "time_limit_s": 60.0,
    "gap": 1e-4,
    "solver": "highs",
    "seed": 0,
    "interest_rate": 0.05,
    "emission_cost_per_t": 0.0,
    "grid_t_per_mwh": 0.0,
    "switching_h": 1.0,
}


def set_settings(net: pandapowerNet, **settings: Any) -> None:
    """Store settings in the net, such as ``interest_rate=0.07``. None removes one."""
    raise_faults(_faults(settings))
    stored = stamp(net)
    for name, value in settings.items():
        if value is None:
            stored.pop(name, None)
        else:
            stored[name] = _plain(name, value)


def stored_settings(net: pandapowerNet) -> dict[str, Any]:
    stored = net.get(SETTINGS_KEY, {})
    return {name: value for name, value in stored.items() if name != "format_version"}


def setting_faults(net: pandapowerNet, keywords: Mapping[str, Any]) -> Iterator[Fault]:
    """The faults of the stored settings and of a call's keywords."""
    version = net.get(SETTINGS_KEY, {}).get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        message = (
            f"this release reads version {FORMAT_VERSION}, not {version!r}; update pp_planning"
        )
        yield Fault("settings", None, "format_version", message)
    yield from _faults(stored_settings(net) | {k: v for k, v in keywords.items() if v is not None})


def resolve_settings(
    net: pandapowerNet, keywords: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """For each keyword: its value, else the stored one, else the study's or common default."""
    fallback = DEFAULTS | dict(defaults or {}) | stored_settings(net)
    return {
        name: _plain(name, fallback.get(name) if value is None else value)
        for name, value in keywords.items()
    }


def _plain(name: str, value: Any) -> Any:
    if value is not None and SETTINGS[name].dtype == "int64":
        return int(value)
    return value.item() if isinstance(value, np.generic) else value


def _faults(settings: Mapping[str, Any]) -> Iterator[Fault]:
    for name, value in settings.items():
        if name not in SETTINGS:
            yield Fault("settings", None, name, f"no such setting{suggestion(name, SETTINGS)}")
        elif value is not None:
            yield from value_faults("settings", None, SETTINGS, {name: value})
