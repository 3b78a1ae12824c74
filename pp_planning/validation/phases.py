"""Checking each phase, and the voltage unbalance, by `pandapower.runpp_3ph`."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pf.runpp_3ph import runpp_3ph
from pandapower.topology import connected_components, create_nxgraph

from ..core.errors import Fault, InputError, raise_faults
from ..inputs.candidates import CATALOGUE, candidates
from ..inputs.catalogues import OPTIONS
from ..inputs.checks import listed
from ..inputs.copies import working_copy
from ..inputs.limits import RATED_ELEMENTS, Limits
from ..inputs.net_checks import SWITCHED_TABLES
from ..inputs.ratings import figures, max_unbalance, rated_switches, with_metered_couplers
from ..inputs.rules import NUMBER, is_missing
from .conversion import UNMODELLED

ZERO_SEQUENCE = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
_EARTHED, _UNEARTHED = ("Dyn", "YNyn", "Yzn"), ("Yy", "Yd", "Dy", "Dd")
_UNKNOWN_TO_3PH = ("trafo3w", "xward", *UNMODELLED)
_RESULTS = ("res_bus_3ph", "res_line_3ph", "res_trafo_3ph", "res_ext_grid_3ph")
_MOST_ITERATIONS, _TOKEN_NF_PER_KM = 100, 1e-3


def zero_sequence_faults(net: pp.pandapowerNet, *, with_offers: bool = True) -> Iterator[Fault]:
    """What `runpp_3ph` lacks or cannot model.

    ``with_offers`` also looks at what a plan may put into service: the lines and transformers that
    are out of it, and the types of the catalogues in use.
    """
    for element in _UNKNOWN_TO_3PH:
        for index in _in_service(net, element).index:
            yield Fault(
                element, index, None, "runpp_3ph cannot model it; unbalanced=False goes without"
            )
    for index in net.gen.index[net.gen.in_service.astype(bool) & net.gen.slack.astype(bool)]:
        yield Fault("gen", index, "slack", "runpp_3ph needs an ext_grid as its source")
    for element in ZERO_SEQUENCE:
        table = _in_service(net, element)
        if with_offers and element in ("line", "trafo"):
            table = net[element].drop(candidates(net, element))
            yield from _offer_faults(net, element)
        yield from _data_faults(element, element, table.to_dict("index"))


def _in_service(net: pp.pandapowerNet, element: str) -> pd.DataFrame:
    table = net.get(element, pd.DataFrame({"in_service": []}))
    return table[table.in_service.astype(bool)]


def _offer_faults(net: pp.pandapowerNet, element: str) -> Iterator[Fault]:
    options = OPTIONS[element].read(net)
    names = options.std_type[options.catalogue.isin(CATALOGUE.read(net, element))]
    known = net.std_types[element]
    # A type without a vector group takes that of its place.
    types = {x: {"vector_group": "Dyn"} | known[x] for x in names if x in known}
    return _data_faults(f"{element} type", element, types)


def _data_faults(
    label: str, element: str, rows: Mapping[Any, Mapping[str, Any]]
) -> Iterator[Fault]:
    """One fault for all the rows that lack the same."""
    lacking: dict[tuple[str, str], list[Any]] = {}
    for index, row in rows.items():
        needed: tuple[str, ...] = ZERO_SEQUENCE[element]
        if element == "trafo" and (group := _windings(row.get("vector_group"))) not in _EARTHED:
            if group in _UNEARTHED:
                needed = ()
            else:
                groups = ", ".join(_EARTHED + _UNEARTHED)
                message = f"runpp_3ph needs one of {groups}, not {row.get('vector_group')!r}"
                lacking.setdefault(("vector_group", message), []).append(index)
        if empty := [x for x in needed if not NUMBER.accepts(row.get(x))]:
            message = "is needed to check each phase; unbalanced=False takes the phases as equal"
            lacking.setdefault((", ".join(empty), message), []).append(index)
    for (columns, message), indices in lacking.items():
        yield Fault(label, listed(indices) if indices[1:] else indices[0], columns, message)


def _windings(vector_group: Any) -> str | None:
    """Dyn5 is Dyn: `runpp_3ph` takes the phase shift from ``shift_degree``, and refuses it here."""
    name = "" if is_missing(vector_group) else re.sub(r"\d+$", "", str(vector_group)).lower()
    return next((x for x in _EARTHED + _UNEARTHED if x.lower() == name), None)


def solve_phases(net: pp.pandapowerNet) -> bool:
    """Give a net that `runpp` has solved its three-phase results. False if there are none."""
    raise_faults(zero_sequence_faults(net, with_offers=False))
    solved = _for_three_phases(net)
    has_results = net.converged and _solve(solved)
    for name in _RESULTS:
        net[name] = solved[name].iloc[: None if has_results else 0].reindex(net[name[4:-4]].index)
    if has_results and len(rated_switches(net)):
        net["res_switch_3ph"] = _coupler_currents(solved)
    lost = phase_voltages(net).isna().any(axis=1) & net.res_bus.vm_pu.reindex(net.bus.index).notna()
    return has_results and not lost.any()


def phase_voltages(net: pp.pandapowerNet) -> pd.DataFrame:
    return _by_phase(net.res_bus_3ph.reindex(net.bus.index), "vm_{}_pu")


def phase_loadings(net: pp.pandapowerNet) -> pd.DataFrame:
    """Of ``net.line``, ``net.trafo`` and ``net.trafo3w`` in turn."""
    tables = (net.get(f"res_{x}_3ph", pd.DataFrame()).reindex(net[x].index) for x in RATED_ELEMENTS)
    loadings = [_by_phase(x, "loading_{}_percent").to_numpy() for x in tables]
    return pd.DataFrame(np.vstack(loadings), columns=list("abc"))


def _coupler_currents(net: pp.pandapowerNet) -> pd.DataFrame:
    """`runpp_3ph` gives a coupler no current, so the highest phase's comes from the drop across."""
    switch = net.switch[(net.switch.et == "b") & net.switch.closed & (net.switch.z_ohm > 0)]
    angle = np.deg2rad(_by_phase(net.res_bus_3ph, "va_{}_degree"))
    kv = (phase_voltages(net) * np.exp(1j * angle)).mul(net.bus.vn_kv / 3**0.5, axis=0)
    drop = abs(kv.loc[switch.bus].to_numpy() - kv.loc[switch.element].to_numpy()).max(axis=1)
    return pd.DataFrame({"i_ka": 3 * drop / switch.z_ohm})


def phase_extremes(net: pp.pandapowerNet, limits: Limits) -> tuple[pd.DataFrame, dict[Any, float]]:
    """Of a net that `check_phases` has solved: by bus the ``low`` and ``high`` voltage and the
    ``unbalance``, and by branch the loading. The last two are shares of their limits."""
    results = net.res_bus_3ph.reindex(index=net.bus.index)
    vm_pu = _by_phase(results, "vm_{}_pu")
    unbalance = results.reindex(columns=["unbalance_percent"]).iloc[:, 0] / max_unbalance(net)
    shares = {
        (x, index): share
        for x in ("line", "trafo")
        for loading in [_by_phase(net[f"res_{x}_3ph"], "loading_{}_percent").max(axis=1)]
        for index, share in (loading / limits.loading(net, x)).dropna().items()
    }
    buses = {"low": vm_pu.min(axis=1), "high": vm_pu.max(axis=1), "unbalance": unbalance}
    return pd.DataFrame(buses), shares


def worst_phase_surplus(net: pp.pandapowerNet, bus: int) -> pd.Series:
    """What each bus would draw more, in complex MVA, if all phases were loaded like the one that
    is furthest from the balanced voltage at ``bus``."""
    results = net.res_bus_3ph
    phase = abs(_by_phase(results, "vm_{}_pu").loc[bus] - net.res_bus.vm_pu[bus]).idxmax()
    mva = (_by_phase(results, "p_{}_mw") + 1j * _by_phase(results, "q_{}_mvar")).fillna(0.0)
    return (3 * mva[phase] - mva.sum(axis=1)).drop(net.ext_grid.bus)


def _by_phase(results: pd.DataFrame, column: str) -> pd.DataFrame:
    table = results.reindex(columns=[column.format(x) for x in "abc"])
    return table.set_axis(list("abc"), axis=1).astype(float)


def _for_three_phases(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A copy in which `runpp_3ph` finds all that `runpp` does.

    It skips, without a word, storage, motors, wards, and each load or sgen whose ``type`` is not
    "wye" or "delta". These, gens and shunts become balanced loads at the power that `runpp` found.
    """
    copy = working_copy(net)
    # It takes a coupler's ohms as those of three phases side by side.
    copy["switch"] = (
        with_metered_couplers(net).eval("z_ohm = z_ohm * 3") if len(net.switch) else net.switch
    )
    loads = [net.load]
    for element, sign in ("storage", 1), ("motor", 1), ("ward", 1), ("shunt", 1), ("gen", -1):
        on = _in_service(net, element)
        power = sign * net[f"res_{element}"].reindex(on.index)[["p_mw", "q_mvar"]].fillna(0.0)
        loads.append(power.assign(bus=on.bus, scaling=1.0, in_service=True))
        copy[element] = net[element].iloc[:0]
    copy["load"] = pd.concat([x for x in loads if len(x)] or loads[:1], ignore_index=True)
    copy["load"] = copy.load.reindex(columns=net.load.columns)
    unearthed = three_wire_buses(net)
    for element in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        table = copy[element]
        table["type"] = np.where(_is_delta(table) | table.bus.isin(unearthed), "delta", "wye")
    # What is out of service need not have zero-sequence data.
    for element in ("line", "trafo", "trafo3w", "impedance", "xward"):
        copy[element] = _in_service(copy, element).copy()
    switch = copy.switch
    kept = [
        x in copy[SWITCHED_TABLES[et]].index
        for et, x in zip(switch.et, switch.element, strict=True)
    ]
    copy["switch"] = switch[np.array(kept, bool)]
    copy = with_zero_sequence(copy)
    # With no way to earth at all, the zero sequence has no solution.
    copy.line.loc[
        copy.line.to_bus.isin(unearthed) & (copy.line.c0_nf_per_km == 0), "c0_nf_per_km"
    ] = _TOKEN_NF_PER_KM
    return copy


def _is_delta(table: pd.DataFrame) -> pd.Series:
    return table.reindex(columns=["type"]).type.isin(["delta"])


def three_wire_buses(net: pp.pandapowerNet) -> pd.Index:
    """Those with no earthed star point, nor an unequal load in wye. No current returns there, so
    equal loads act as in delta. In wye they would keep `runpp_3ph` from converging."""
    groups = net.trafo.reindex(columns=["vector_group"]).vector_group.map(_windings)
    if not groups.isin(_UNEARTHED).any():
        return net.bus.index[:0]
    unequal = [x.bus[~_is_delta(x)] for x in (net.asymmetric_load, net.asymmetric_sgen)]
    stars = [net.trafo.lv_bus[groups.isin(_EARTHED)], net.trafo.hv_bus[groups == "YNyn"]]
    kept = set(net.ext_grid.bus).union(*unequal, *stars)
    graph = create_nxgraph(net, respect_switches=False, include_trafos=False)
    return pd.Index([bus for x in connected_components(graph) if kept.isdisjoint(x) for bus in x])


def with_zero_sequence(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A copy whose zero-sequence data pandapower can convert. What is unknown is NaN."""
    net = working_copy(net)
    net.sn_mva = 1.0  # A Yzn transformer is right on no other base.
    for element, columns in ZERO_SEQUENCE.items():
        net[element] = net[element].assign(**{x: figures(net[element], x) for x in columns})
    for x in ("gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"):
        net.impedance[x] = np.nan_to_num(figures(net.impedance, x))
    groups = net.trafo.reindex(columns=["vector_group"]).vector_group
    net.trafo["vector_group"] = groups.map(lambda x: _windings(x) or "Dyn")
    return net


def _solve(net: pp.pandapowerNet) -> bool:
    heeded = ("trafo_loading", "switch_rx_ratio", "neglect_open_switch_branches")
    options = {x: net.user_pf_options[x] for x in heeded if x in net.user_pf_options}
    net["user_pf_options"] = {}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            runpp_3ph(net, numba=False, max_iteration=_MOST_ITERATIONS, **options)
    except (pp.LoadflowNotConverged, FloatingPointError):
        return False
    except (UserWarning, ValueError, NotImplementedError, TypeError, LookupError) as error:
        message = f"pandapower cannot run a three-phase power flow on it: {error}"
        raise InputError([Fault("net", None, None, message)]) from error
    return True
