"""Checks of pandapower's own tables: whatever would stop or falsify a power flow."""

import copy
import warnings
from collections.abc import Collection, Iterator

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, PlanningWarning, raise_faults
from .candidates import CANDIDATE, candidates
from .optional_columns import with_usual_cells
from .rules import COUNT, FLAG, NOT_NEGATIVE, NUMBER, POSITIVE, WHOLE, Rule, optional
from .schema import accepts_all, frame_faults, require_net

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
_POWER = {"p_mw": NUMBER, "q_mvar": NUMBER, "scaling": NUMBER}
_PHASES = {f"{p}_{x}_{unit}": NUMBER for p, unit in (("p", "mw"), ("q", "mvar")) for x in "abc"}
_WARD = dict.fromkeys(("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"), NUMBER)
_RULES: dict[str, dict[str, Rule]] = {
    "bus": {"vn_kv": POSITIVE, "min_vm_pu": optional(_LIMIT), "max_vm_pu": optional(_LIMIT)},
    "line": {
        "length_km": POSITIVE,
        # An equivalent of a reduced net can have any of these below 0.
        **dict.fromkeys(("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"), NUMBER),
        "max_i_ka": optional(_LIMIT),
        "df": POSITIVE,
        "parallel": COUNT,
        **_LOADING,
    },
    "trafo": {
        **dict.fromkeys(("sn_mva", "vn_hv_kv", "vn_lv_kv", "df"), POSITIVE),
        **dict.fromkeys(("vk_percent", "vkr_percent", "i0_percent", "shift_degree"), NUMBER),
        "pfe_kw": NUMBER,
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
    "load": _POWER | {f"const_{x}_{p}_percent": NUMBER for x in "zi" for p in "pq"},
    "sgen": _POWER,
    "storage": _POWER,
    "gen": {"p_mw": NUMBER, "vm_pu": POSITIVE, "scaling": NUMBER, "slack": FLAG},
    "ext_grid": {"vm_pu": POSITIVE, "va_degree": NUMBER},
    "motor": {
        **dict.fromkeys(("pn_mech_mw", "loading_percent", "scaling"), NOT_NEGATIVE),
        **dict.fromkeys(("cos_phi", "efficiency_percent"), POSITIVE),
    },
    "shunt": {"p_mw": NUMBER, "q_mvar": NUMBER, "step": NUMBER},
    "ward": _WARD,
    "xward": _WARD | {"r_ohm": NUMBER, "x_ohm": NUMBER, "vm_pu": POSITIVE},
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "switch": {"closed": FLAG, "z_ohm": optional(NOT_NEGATIVE)},
}


_RATED_BY_TYPE = {
    "line": ("max_i_ka",),
    "trafo": ("sn_mva",),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
}
# pandapower computes with these too, though any of them may be empty.
_OTHER_FIGURES = {
    *(f"{tap}_{x}" for tap in ("tap", "tap2") for x in ("pos", "neutral", "min", "max")),
    *(f"{tap}_step_{x}" for tap in ("tap", "tap2") for x in ("percent", "degree")),
    *(f"{end}_{x}" for end in ("min", "max") for x in ("p_mw", "q_mvar", "vm_pu")),
    *("sn_mva", "vn_kv", "in_ka", "slack_weight", "scaling", "pfe_kw", "i0_percent"),
    *("shift_mv_degree", "shift_lv_degree", "gf_pu", "bf_pu", "gt_pu", "bt_pu"),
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
    """The net with numbers and flags in columns of NumPy's types, as pandapower needs them.

    It shares all else with ``net``.
    """
    require_tables(net)
    raise_faults(_index_faults(net))
    net = copy.copy(net)
    for element, rules in _RULES.items():
        if len(table := net[element]):
            references = dict.fromkeys((*BUS_COLUMNS.get(element, ()), "element"), WHOLE)
            kinds = references | rules | {"in_service": FLAG}
            plain = {x: _plain(cells, kinds.get(x)) for x, cells in table.items()}
            net[element] = pd.DataFrame(plain, copy=False)
            if table.index.dtype != "int64" and accepts_all(WHOLE, table.index.to_series()):
                net[element].index = table.index.astype("int64")
    _fill_ratings(net)
    for element in CANDIDATE.elements:
        if len(new := candidates(net, element)):
            net[element] = with_usual_cells(net[element], new)
    switch = net["switch"] = net.switch.assign(z_ohm=net.switch.get("z_ohm", 0.0))
    if (switch.z_ohm.isna() & switch.closed & (switch.et == "b")).any():
        message = (
            "An empty switch.z_ohm is read as 0, as pandapower does with numba. "
            "Without numba it takes such a switch for open, so fill the column."
        )
        warnings.warn(message, PlanningWarning, stacklevel=3)
    switch["z_ohm"] = switch.z_ohm.where(switch.z_ohm.notna(), 0.0)
    return net


def _index_faults(net: pandapowerNet) -> Iterator[Fault]:
    for element in _RULES:
        index = net[element].index
        if index.dtype.kind not in "iu" and not accepts_all(WHOLE, index.to_series()):
            message = (
                "every index must be a whole number; keep the labels in the column name, and "
                "number the rows with pandapower.toolbox.create_continuous_elements_index"
            )
            yield Fault(element, None, "index", message)


def _fill_ratings(net: pandapowerNet) -> None:
    """A rating that a row leaves empty, or at 0, is that of its standard type."""
    for element, columns in _RATED_BY_TYPE.items():
        table, types = net[element], net.std_types.get(element, {})
        for column in (x for x in columns if len(table) and x in table and "std_type" in table):
            if (is_empty := table[column].isna() | table[column].eq(0)).any():
                typed = table.std_type[is_empty].map(
                    lambda x, c=column, t=types: t.get(x, {}).get(c)
                )
                table[column] = typed.dropna().astype(float).combine_first(table[column])


def _plain(cells: pd.Series, rule: Rule | None) -> pd.Series:
    """The column in its rule's type, if all its cells fit. Text in a pandas type becomes plain."""
    if rule is None:
        if cells.name in _OTHER_FIGURES and cells.dtype != "float64":
            return _plain(cells, optional(NUMBER))
        is_text = cells.dtype.kind == "O" and cells.dtype != object
        return cells.astype(object).where(cells.notna(), None) if is_text else cells
    if cells.dtype == rule.dtype or (rule.dtype == "int64" and cells.dtype in ("uint32", "int32")):
        return cells
    if rule is FLAG and cells.dtype.kind in "iuf" and cells.isin([0, 1]).all():
        return cells.astype(bool)
    if not accepts_all(rule, cells):
        return cells
    return cells.astype(object).where(cells.notna(), float("nan")).astype(rule.dtype)


def net_faults(
    net: pandapowerNet, needs_source: bool = True, may_close: Collection[int] = ()
) -> Iterator[Fault]:
    """Bad figures, references to buses and elements that do not exist, and a missing source.

    The figures of a line that is out of service count only if it may be built or closed.
    """
    for element, rules in _RULES.items():
        if not (table := net[element]).index.is_unique:
            yield Fault(element, None, None, "an index stands more than once")
        if element != "switch":
            yield from frame_faults(element, table, {"in_service": FLAG})
        if element == "line":
            may_run = table.index.isin([*may_close, *candidates(net, element)])
            table = table[may_run | table.in_service.ne(False)]
            yield from _no_impedance(table)
        yield from frame_faults(element, table, rules)
    for element, columns in BUS_COLUMNS.items():
        for column in columns:
            buses = net[element][column]
            for index, bus in buses[~buses.isin(net.bus.index)].items():
                yield Fault(element, index, column, f"the net has no bus {bus}")
    yield from _switch_faults(net)
    yield from _trafo_faults(net)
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


def _no_impedance(line: pd.DataFrame) -> Iterator[Fault]:
    for index in line.index[(line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0)]:
        message = "the line has no impedance; join its buses with a switch instead"
        yield Fault("line", index, "x_ohm_per_km", message)


def _trafo_faults(net: pandapowerNet) -> Iterator[Fault]:
    vk, vkr = (pd.to_numeric(net.trafo[x], errors="coerce") for x in ("vk_percent", "vkr_percent"))
    for index in net.trafo.index[(vk == 0) | (vkr.abs() > vk.abs())]:
        yield Fault("trafo", index, "vk_percent", "must be above 0 and at least vkr_percent")
