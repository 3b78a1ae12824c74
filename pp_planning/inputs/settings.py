"""Settings: stored in the net or given as keywords, where the keyword wins."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from .rules import (
    COUNT,
    FLAG,
    NAME,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    SHARE,
    WHOLE,
    Rule,
    number,
    one_of,
    one_or_many,
    value_faults,
)
from .schema import FORMAT_VERSION, SETTINGS_KEY, as_list, stamp
from .spelling import suggestion

PROFILES_KEY = "ppl_profiles"
"""The net's stored tables by time step, under names such as "load.p_mw" and `PRICES`."""
PRICES = "price_per_mwh"


def _is_profiles(value: Any) -> bool:
    """The tables themselves are checked against the net, by `profile_faults`."""
    return FLAG.accepts(value) or isinstance(value, Mapping)


def _is_prices(value: Any) -> bool:
    return all(map(NUMBER.accepts, as_list(value)))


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
    "project_cost": NOT_NEGATIVE,
    "switching_cost": NOT_NEGATIVE,
    "crs": NAME,
    "common_until": WHOLE,
    "risk": one_of("expected", "regret"),
    "curtailment_cost_per_mwh": NOT_NEGATIVE,
    "loss_cost_per_mwh": NOT_NEGATIVE,
    "max_dg_share": NOT_NEGATIVE,
    "emission_cost_per_t": NOT_NEGATIVE,
    "grid_t_per_mwh": NOT_NEGATIVE,
    "ens_cost_per_mwh": NOT_NEGATIVE,
    "max_saidi_h": NOT_NEGATIVE,
    "switching_h": NOT_NEGATIVE,
    "profiles": Rule("bool", "True, False or tables by time step", _is_profiles),
    "price_per_mwh": Rule("object", "a number, or one for each time step", _is_prices),
    **dict.fromkeys(("run_control", "unbalanced", "n_minus_1"), FLAG),
    **dict.fromkeys(("reconfigure", "curtail", "radial", "require_radial"), FLAG),
    "switchable": one_or_many(WHOLE, "switches", "all"),
    "taps": one_or_many(WHOLE, True, False),
    "physics": one_of("ac", "dc", "published"),
    "method": NAME,
    "radiality": one_of("subtour", "flow"),
    "as_of_year": WHOLE,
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
    "switchable": "switches",
    "method": "auto",
    "require_radial": True,
}


def set_settings(net: pandapowerNet, **settings: Any) -> None:
    """Store settings in the net, such as ``interest_rate=0.07``. None removes one."""
    raise_faults(_faults(settings))
    if isinstance(tables := settings.get("profiles"), Mapping) and not all(
        isinstance(key, tuple) and isinstance(x, pd.DataFrame) for key, x in tables.items()
    ):
        message = "must map keys such as ('load', 'p_mw') to DataFrames"
        raise_faults([Fault("profiles", None, None, message)])
    stored = stamp(net)
    for name, value in settings.items():
        if name in ("profiles", PRICES) and _store_series(net, name, value):
            value = True if name == "profiles" else None
        if value is None:
            stored.pop(name, None)
        else:
            stored[name] = _plain(name, as_list(value) if np.ndim(value) else value)


def _store_series(net: pandapowerNet, name: str, value: Any) -> bool:
    """Keep what goes by time step apart from the plain settings. False if ``value`` is plain."""
    new = {}
    if isinstance(value, Mapping):
        new = {".".join(key): table.copy() for key, table in value.items() if not table.empty}
    elif np.ndim(value):
        new = {PRICES: pd.Series(value, dtype=float, name=PRICES).to_frame()}
    if new or not FLAG.accepts(value):
        kept = {
            k: x for k, x in net.pop(PROFILES_KEY, {}).items() if (k == PRICES) != (name == PRICES)
        }
        net.update({PROFILES_KEY: kept | new} if kept or new else {})
    return bool(new)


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
    if isinstance(value, list):
        return [_plain(name, x) for x in value]
    return value.item() if isinstance(value, np.generic) else value


def _faults(settings: Mapping[str, Any]) -> Iterator[Fault]:
    for name, value in settings.items():
        if name not in SETTINGS:
            yield Fault("settings", None, name, f"no such setting{suggestion(name, SETTINGS)}")
        elif value is not None:
            yield from value_faults("settings", None, SETTINGS, {name: value})
