"""Checking each phase, and the voltage unbalance, by `pandapower.runpp_3ph`."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pf.runpp_3ph import runpp_3ph

from ..core.errors import Fault, InputError, raise_faults
from ..inputs.candidates import CATALOGUE, candidates
from ..inputs.catalogues import OPTIONS
from ..inputs.checks import listed
from ..inputs.copies import working_copy
from ..inputs.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Limits
from ..inputs.net_checks import SWITCHED_TABLES
from ..inputs.rules import NUMBER, is_missing
from .conversion import UNMODELLED
from .verdict import violation

MAX_UNBALANCE_PERCENT = 2.0
"""Of the negative to the positive sequence, as in EN 50160. ``bus.max_unbalance_percent`` wins."""
ZERO_SEQUENCE = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
_EARTHED, _UNEARTHED = ("Dyn", "YNyn", "Yzn"), ("Yy", "Yd", "Dy", "Dd")
_UNKNOWN_TO_3PH = ("trafo3w", "xward", *UNMODELLED)
_RESULTS = ("res_bus_3ph", "res_line_3ph", "res_trafo_3ph", "res_ext_grid_3ph")
_FIGURES = (
    "min_phase_vm_pu",
    "max_phase_vm_pu",
    "max_phase_loading_percent",
    "max_unbalance_percent",
)
_MOST_ITERATIONS = 100


def zero_sequence_faults(net: pp.pandapowerNet, *, with_offers: bool = True) -> Iterator[Fault]:
    """What `runpp_3ph` lacks or cannot model.

    ``with_offers`` also looks at what a plan may put into service: the lines and transformers that
    are out of it, and the types of the catalogues in use.
    """
    for element in _UNKNOWN_TO_3PH:
        for index in _in_service(net, element).index:
            yield Fault(element, index, None, "runpp_3ph cannot model it")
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
            message = "is needed to check each phase"
            lacking.setdefault((", ".join(empty), message), []).append(index)
    for (columns, message), indices in lacking.items():
        yield Fault(label, listed(indices) if indices[1:] else indices[0], columns, message)


def _windings(vector_group: Any) -> str | None:
    """Dyn5 is Dyn: `runpp_3ph` takes the phase shift from ``shift_degree``, and refuses it here."""
    name = "" if is_missing(vector_group) else re.sub(r"\d+$", "", str(vector_group)).lower()
    return next((x for x in _EARTHED + _UNEARTHED if x.lower() == name), None)


def check_phases(
    net: pp.pandapowerNet, limits: Limits, converged: bool = True
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The violations of a net that `runpp` has solved, and its figures for the summary.

    The net gets the three-phase results of its buses, lines, transformers and sources.
    """
    raise_faults(zero_sequence_faults(net, with_offers=False))
    figures = {"unbalanced": True, **dict.fromkeys(_FIGURES, np.nan)}
    if not converged:
        return [], figures
    if not _solve(solved := _for_three_phases(net)):
        return [violation("not_converged", "net", detail="runpp_3ph")], figures
    for name in _RESULTS:
        net[name] = solved[name].reindex(net[name[4:-4]].index)

    vm_pu = _by_phase(net.res_bus_3ph, "vm_{}_pu")
    low, high = limits.voltage(net)
    lost = vm_pu.isna().any(axis=1) & net.res_bus.vm_pu.notna()
    if lost.all():
        return [violation("not_converged", "net", detail="runpp_3ph")], figures
    found = [violation("no_result", "bus", x, detail="runpp_3ph") for x in lost.index[lost]]
    found += _beyond("undervoltage", "bus", vm_pu, low, VOLTAGE_TOLERANCE_PU, sign=-1)
    found += _beyond("overvoltage", "bus", vm_pu, high, VOLTAGE_TOLERANCE_PU)
    loadings = []
    for element in ("line", "trafo"):
        limit = limits.loading(net, element)
        loading = _by_phase(net[f"res_{element}_3ph"], "loading_{}_percent")[np.isfinite(limit)]
        found += _beyond("overload", element, loading, limit, LOADING_TOLERANCE_PERCENT)
        loadings.append(loading.max(axis=None))
    unbalance = net.res_bus_3ph.unbalance_percent
    most = _most_unbalance(net)
    for bus in net.bus.index[unbalance > most + LOADING_TOLERANCE_PERCENT]:
        found.append(violation("unbalance", "bus", bus, unbalance[bus], most[bus]))
    extremes = vm_pu.min(axis=None), vm_pu.max(axis=None), np.fmax(*loadings), unbalance.max()
    return found, figures | dict(zip(_FIGURES, extremes, strict=True))


def phase_extremes(net: pp.pandapowerNet, limits: Limits) -> tuple[pd.DataFrame, dict[Any, float]]:
    """Of a net that `check_phases` has solved: by bus the ``low`` and ``high`` voltage and the
    ``unbalance``, and by branch the loading. The last two are shares of their limits."""
    results = net.res_bus_3ph.reindex(index=net.bus.index)
    vm_pu = _by_phase(results, "vm_{}_pu")
    unbalance = results.reindex(columns=["unbalance_percent"]).iloc[:, 0] / _most_unbalance(net)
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


def _most_unbalance(net: pp.pandapowerNet) -> pd.Series:
    own = net.bus.reindex(columns=["max_unbalance_percent"]).max_unbalance_percent
    return pd.to_numeric(own, errors="coerce").fillna(MAX_UNBALANCE_PERCENT)


def _by_phase(results: pd.DataFrame, column: str) -> pd.DataFrame:
    table = results.reindex(columns=[column.format(x) for x in "abc"])
    return table.set_axis(list("abc"), axis=1).astype(float)


def _beyond(
    kind: str, element: str, values: pd.DataFrame, limit: pd.Series, tolerance: float, sign: int = 1
) -> list[dict[str, Any]]:
    excess = sign * values.sub(limit[values.index], axis=0)
    worst = excess[excess.max(axis=1) > tolerance].idxmax(axis=1)
    return [
        violation(kind, element, index, values.at[index, phase], limit[index], f"phase {phase}")
        for index, phase in worst.items()
    ]


def _for_three_phases(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A copy in which `runpp_3ph` finds all that `runpp` does.

    It skips, without a word, storage, motors, wards, and each load or sgen whose ``type`` is not
    "wye" or "delta". These, and gens, become balanced loads at the power that `runpp` found.
    """
    copy = working_copy(net)
    loads = [net.load]
    for element, sign in ("storage", 1), ("motor", 1), ("ward", 1), ("gen", -1):
        on = _in_service(net, element)
        power = sign * net[f"res_{element}"].loc[on.index, ["p_mw", "q_mvar"]].fillna(0.0)
        loads.append(power.assign(bus=on.bus, scaling=1.0, in_service=True))
        copy[element] = net[element].iloc[:0]
    copy["load"] = pd.concat([x for x in loads if len(x)] or loads[:1], ignore_index=True)
    copy["load"] = copy.load.reindex(columns=net.load.columns)
    for element in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        table = copy[element]
        table["type"] = np.where(
            table.reindex(columns=["type"]).type.isin(["delta"]), "delta", "wye"
        )
    # What is out of service need not have zero-sequence data.
    for element in ("line", "trafo", "trafo3w", "impedance", "xward"):
        copy[element] = _in_service(copy, element).copy()
    switch = copy.switch
    kept = [
        x in copy[SWITCHED_TABLES[et]].index
        for et, x in zip(switch.et, switch.element, strict=True)
    ]
    copy["switch"] = switch[np.array(kept, bool)]
    if len(copy.trafo):
        copy.trafo["vector_group"] = copy.trafo.vector_group.map(_windings)
    for element, columns in ZERO_SEQUENCE.items():
        copy[element] = copy[element].astype({x: float for x in columns if x in copy[element]})
    return copy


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
