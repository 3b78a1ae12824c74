"""Checks of pandapower's own tables: whatever would stop or falsify a power flow."""

import copy
from collections.abc import Iterator

import pandas as pd
from pandapower import pandapowerNet

from ..errors import Fault, raise_faults
from .rules import (
    COUNT,
    FLAG,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    WHOLE,
    Rule,
    is_missing,
    number,
    optional,
)
from .schema import frame_faults, require_net

SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
BUS_COLUMNS = {
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys(
        ["load", "sgen", "gen", "ext_grid", "storage", "motor", "shunt", "ward", "xward", "switch"],
        ("bus",),
    ),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), ("bus",)),
}

_LIMIT = Rule(
    "float64", "a number of 0 or more", lambda x: x == float("inf") or NOT_NEGATIVE.test(x)
)
_LOADING = {"max_loading_percent": optional(_LIMIT)}
_TAP = {f"tap_{x}": optional(NUMBER) for x in ("pos", "neutral", "min", "max", "step_percent")}
_POWER = {"p_mw": NUMBER, "q_mvar": NUMBER, "scaling": NOT_NEGATIVE}
_PHASES = {f"{p}_{x}_{unit}": NUMBER for p, unit in (("p", "mw"), ("q", "mvar")) for x in "abc"}
_WARD = dict.fromkeys(("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"), NUMBER)
_PERCENT = number("a number from 0 to 100", lambda x: 0 <= x <= 100)
_RULES: dict[str, dict[str, Rule]] = {
    "bus": {"vn_kv": POSITIVE, "min_vm_pu": optional(_LIMIT), "max_vm_pu": optional(_LIMIT)},
    "line": {
        "length_km": POSITIVE,
        "r_ohm_per_km": NOT_NEGATIVE,
        "x_ohm_per_km": NUMBER,
        "c_nf_per_km": NOT_NEGATIVE,
        "g_us_per_km": NOT_NEGATIVE,
        "max_i_ka": Rule("float64", "a number above 0", lambda x: _LIMIT.test(x) and x > 0),
        "df": POSITIVE,
        "parallel": COUNT,
        **_LOADING,
    },
    "trafo": {
        **dict.fromkeys(("sn_mva", "vn_hv_kv", "vn_lv_kv", "df"), POSITIVE),
        **dict.fromkeys(("vk_percent", "vkr_percent", "i0_percent", "shift_degree"), NUMBER),
        "pfe_kw": NOT_NEGATIVE,
        **_TAP,
        "parallel": COUNT,
        **_LOADING,
    },
    "trafo3w": {
        **{
            f"{x}_{s}_{u}": POSITIVE
            for x, u in (("sn", "mva"), ("vn", "kv"))
            for s in ("hv", "mv", "lv")
        },
        **{f"{x}_{side}_percent": NUMBER for x in ("vk", "vkr") for side in ("hv", "mv", "lv")},
        **_LOADING,
    },
    "impedance": {
        "sn_mva": POSITIVE,
        **dict.fromkeys(("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"), NUMBER),
    },
    "load": _POWER | {f"const_{x}_{p}_percent": _PERCENT for x in "zi" for p in "pq"},
    "sgen": _POWER,
    "storage": _POWER,
    "gen": {"p_mw": NUMBER, "vm_pu": POSITIVE, "scaling": NOT_NEGATIVE},
    "ext_grid": {"vm_pu": POSITIVE, "va_degree": NUMBER},
    "motor": {
        **dict.fromkeys(("pn_mech_mw", "loading_percent", "scaling"), NOT_NEGATIVE),
        **dict.fromkeys(("cos_phi", "efficiency_percent"), POSITIVE),
    },
    "shunt": {"p_mw": NUMBER, "q_mvar": NUMBER, "step": NOT_NEGATIVE},
    "ward": _WARD,
    "xward": _WARD | {"r_ohm": NUMBER, "x_ohm": NUMBER, "vm_pu": POSITIVE},
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "switch": {"closed": FLAG, "z_ohm": optional(NOT_NEGATIVE)},
}


def require_tables(net: pandapowerNet) -> None:
    """Raise an `InputError` unless the net has the tables and columns that other checks read."""
    require_net(net)
    raise_faults(
        Fault(element, None, column, "the column is missing")
        for element, rules in _RULES.items()
        for column in (*BUS_COLUMNS.get(element, ()), *(x for x in rules if rules[x].required))
        if len(net[element]) and column not in net[element]
    )


def with_plain_types(net: pandapowerNet) -> pandapowerNet:
    """The net with numbers and flags in columns of their own type, as pandapower needs them.

    It shares all else with ``net``.
    """
    require_tables(net)
    net = copy.copy(net)
    for element, rules in _RULES.items():
        table = net[element]
        kinds = (
            dict.fromkeys((*BUS_COLUMNS.get(element, ()), "element"), WHOLE)
            | rules
            | {"in_service": FLAG}
        )
        loose = table.select_dtypes(object).columns.intersection(list(kinds))
        fit = {x: kinds[x].dtype for x in loose if all(map(kinds[x].accepts, table[x]))}
        if fit and len(table):
            net[element] = table.astype(fit)
    return net


def net_faults(net: pandapowerNet, needs_source: bool = True) -> Iterator[Fault]:
    """Bad figures, references to buses and elements that do not exist, and a missing source."""
    for element, rules in _RULES.items():
        if not net[element].index.is_unique:
            yield Fault(element, None, None, "an index stands more than once")
        flags = {} if element == "switch" else {"in_service": FLAG}
        yield from frame_faults(element, net[element], rules | flags)
    for element, columns in BUS_COLUMNS.items():
        for column in columns:
            buses = net[element][column]
            for index, bus in buses[~buses.isin(net.bus.index)].items():
                yield Fault(element, index, column, f"the net has no bus {bus}")
    yield from _switch_faults(net)
    yield from _impedance_faults(net)
    if not net.user_pf_options.get("ac", True):
        yield Fault("user_pf_options", None, "ac", "limits can only be checked by AC power flow")
    has_source = net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()
    if needs_source and not has_source:
        yield Fault("ext_grid", None, None, "the net has no ext_grid or slack gen in service")


def _switch_faults(net: pandapowerNet) -> Iterator[Fault]:
    ends = {
        element: dict(
            zip(
                net[element].index,
                net[element][list(BUS_COLUMNS[element])].to_numpy().tolist(),
                strict=True,
            )
        )
        for element in ("line", "trafo", "trafo3w")
    }
    for index, bus, target, kind in net.switch[["bus", "element", "et"]].itertuples():
        if (element := SWITCHED_TABLES.get(kind)) is None:
            yield Fault("switch", index, "et", f"must be 'b', 'l', 't' or 't3', not {kind!r}")
        elif target not in net[element].index:
            yield Fault("switch", index, "element", f"the net has no {element} {target}")
        elif element != "bus" and bus not in ends[element][target]:
            yield Fault("switch", index, "bus", f"bus {bus} is not an end of {element} {target}")


def _impedance_faults(net: pandapowerNet) -> Iterator[Fault]:
    line = net.line
    for index in line.index[(line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0)]:
        message = "the line has no impedance; join its buses with a switch instead"
        yield Fault("line", index, "x_ohm_per_km", message)
    vk, vkr = (pd.to_numeric(net.trafo[x], errors="coerce") for x in ("vk_percent", "vkr_percent"))
    for index in net.trafo.index[(vk == 0) | (vkr.abs() > vk.abs())]:
        yield Fault("trafo", index, "vk_percent", "must be above 0 and at least vkr_percent")


def has_tap_changer(trafo: pd.Series | dict) -> bool:
    """Whether `pandapower.runpp` heeds this transformer's ``tap_pos``."""
    kind, side, neutral = (trafo.get(f"tap_{x}") for x in ("changer_type", "side", "neutral"))
    if any(map(is_missing, (kind, side, neutral))):
        return False
    return kind in ("Ratio", "Symmetrical", "Ideal", "Tabular") and side in ("hv", "mv", "lv")


def ignored_taps(net: pandapowerNet) -> list[str]:
    """The transformers whose tap is off neutral to no effect."""
    return [
        f"{element} {index}"
        for element in ("trafo", "trafo3w")
        for index, row in net[element].to_dict("index").items()
        if row["in_service"]
        and not is_missing(row.get("tap_pos"))
        and not has_tap_changer(row)
        and row["tap_pos"] != (0 if is_missing(row.get("tap_neutral")) else row["tap_neutral"])
    ]
