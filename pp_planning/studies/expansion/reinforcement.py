"""The short way from a bare net to a study."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any

import networkx as nx
import pandapower as pp
import pandas as pd

from ...core.errors import PlanningWarning, raise_faults
from ...files import bundled_folder, read_csv_table
from ...inputs.candidates import CATALOGUE, HIGHEST_LV_KV, allow_upgrade, fits_voltage
from ...inputs.catalogues import OPTIONS, create_line_options, create_trafo_options
from ...inputs.checks import listed
from ...inputs.net_checks import BUS_COLUMNS, net_faults, with_plain_types
from ...inputs.phasing import has_phases
from ...inputs.routes import ROUTE
from ...inputs.rules import FLAG, value_faults
from ...inputs.schema import require_net
from ...inputs.settings import set_settings, stored_settings
from ...radial.measures.phase_moves import MOVE_COST, Movable, allow_phase_move
from ...validation.phases import ZERO_SEQUENCE
from .alternatives import ILLUSTRATIVE, offer_alternatives

_CLASSES = {"LV": HIGHEST_LV_KV, "MV": 36.0, "HV": 170.0, "EHV": 420.0}
_LINE_DATA = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
_TRAFO_DATA = ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent")
# With a magnetising impedance this high, the zero-sequence impedance is that of ``vk0_percent``.
_TRAFO_ZERO_SEQUENCE = {"mag0_percent": 10_000.0, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
_STEP_REGULATOR = {"tap_side": "lv", "tap_min": -16, "tap_max": 16, "tap_step_percent": 0.625}
_STEP_REGULATOR |= {"shift_degree": 0.0, "vector_group": "YNyn0"}
_MOST_OVERHEAD_NF_PER_KM = 30.0


def allow_reinforcement(
    net: pp.pandapowerNet,
    *,
    parallel: bool = True,
    phase_moves: bool = True,
    regulators: bool = False,
    shunts: bool = False,
    reactive_power: bool = False,
    storage: bool = False,
) -> None:
    """Make every line and transformer upgradable, with the bundled types that fit its voltage.

    The prices are illustrative; they stand in ``net.ppl_line_option`` and ``net.ppl_trafo_option``
    to be edited. With ``parallel``, a cable may also be laid beside a line. Elements that have a
    catalogue keep it, and a warning names those that no bundled type fits.

    So that a crew would build the plan, it also prices switches and bays, stores a ``project_cost``
    and a ``switching_cost`` unless the net has them, and makes a route of the sections between
    which there is only a joint.

    Args:
        phase_moves: Let laterals and loads with fewer than three equal phases move to others.
        regulators: Also offer regulated MV/LV transformers, and regulators in some lines.
        shunts: Also offer capacitor banks and reactors, at a bus far out in each feeder.
        reactive_power: Also let existing sgens give or take reactive power.
        storage: Also offer batteries, at each busbar and far out in each feeder.
    """
    require_net(net)
    flags = {
        "regulators": regulators,
        "shunts": shunts,
        "reactive_power": reactive_power,
        "storage": storage,
    }
    raise_faults(value_faults("arguments", None, dict.fromkeys(flags, FLAG), flags))
    raise_faults(net_faults(with_plain_types(net), needs_source=False))
    library = pp.create_empty_network().std_types
    had = CATALOGUE.read(net, "line").index
    unfit = [f"trafo3w {index}" for index in net.trafo3w.index]
    for element in ("line", "trafo"):
        usual, of_feeders = (
            read_csv_table(bundled_folder("prices") / f"{x}{element}s.csv") for x in ("", "feeder_")
        )
        if element == "trafo" and has_phases(net):
            usual = pd.concat([of_feeders, usual], ignore_index=True)
        for (high_kv, low_kv, is_overhead), indices in _by_voltage(net, element):
            name = f"{ILLUSTRATIVE}{high_kv:g}{f'/{low_kv:g}' * (element == 'trafo')} kV"
            name, prices = (f"{name} overhead", of_feeders) if is_overhead else (name, usual)
            if name not in set(OPTIONS[element].read(net).catalogue):
                if element == "line":
                    _offer_lines(net, name, prices, library[element], high_kv, parallel)
                else:
                    _offer_trafos(net, name, prices, library[element], high_kv, low_kv)
            if name in set(OPTIONS[element].read(net).catalogue):
                allow_upgrade(net, element, indices, name)
            else:
                unfit += (f"{element} {index}" for index in indices)
    offer_alternatives(net, **flags)
    _price_work(net)
    if phase_moves:
        _offer_phase_moves(net)
    _join_sections(net, CATALOGUE.read(net, "line").index.difference(had))
    if unfit:
        message = f"No bundled type fits {listed(unfit)}, so they stay as they are."
        warnings.warn(message, PlanningWarning, stacklevel=2)


def _work_prices(kv: float) -> pd.Series:
    prices = read_csv_table(bundled_folder("prices") / "work.csv")
    return prices[prices.above_kv < kv].iloc[-1]


def _price_work(net: pp.pandapowerNet) -> None:
    """At the voltage of most lines."""
    if len(net.line):
        prices = _work_prices(net.line.from_bus.map(net.bus.vn_kv).astype(float).mode().min())
        unset = (x for x in ("project_cost", "switching_cost") if x not in stored_settings(net))
        set_settings(net, **{name: float(prices[name]) for name in unset})


def _offer_phase_moves(net: pp.pandapowerNet) -> None:
    if not (has_phases(net) or len(net.asymmetric_load) or len(net.asymmetric_sgen)):
        return
    movable, prices = (
        Movable(with_plain_types(net)),
        cache(lambda kv: _work_prices(kv).phase_move_cost),
    )
    for element in MOVE_COST.elements:
        own = net[element].index.difference(MOVE_COST.read(net, element).index)
        own = [x for x in own if movable.options((element, x))]
        cost = net[element][BUS_COLUMNS[element][0]][own].map(net.bus.vn_kv).map(prices).dropna()
        if len(cost):
            allow_phase_move(net, element, cost.index, cost)


def _join_sections(net: pp.pandapowerNet, lines: pd.Index) -> None:
    """A joint has two lines in service, and nothing else."""
    table = net.line.loc[lines.difference(ROUTE.read(net, "line").index)]
    table = table[table.in_service.astype(bool)]
    count = Counter(
        x for name, own in BUS_COLUMNS.items() for column in own for x in net[name][column]
    )
    count.update(net.switch.element[net.switch.et == "b"])
    ends = pd.concat([table.from_bus, table.to_bus])
    joints = (x.index for bus, x in ends.groupby(ends) if len(x) == 2 == count[bus])
    routes = {
        y: f"from line {min(x)}"
        for x in nx.connected_components(nx.Graph(map(tuple, joints)))
        for y in x
    }
    if routes:
        ROUTE.write(net, "line", list(routes), list(routes.values()))


def _by_voltage(net: pp.pandapowerNet, element: str) -> Iterator[tuple[Any, pd.Index]]:
    net = with_plain_types(net)
    table = net[element].drop(CATALOGUE.read(net, element).index)
    ends = [table[end].map(net.bus.vn_kv) for end in BUS_COLUMNS[element]]
    if element == "trafo":
        # A new transformer is wound as the old one, which may be off its buses' voltages.
        pairs = zip((table.vn_hv_kv, table.vn_lv_kv), ends, strict=True)
        ends = [rated.where(fits_voltage(rated, bus_kv), bus_kv) for rated, bus_kv in pairs]
    # A feeder's script does not say what is overhead, but a line's capacitance does.
    is_overhead = pd.Series(element == "line" and has_phases(net), table.index)
    if is_overhead.any():
        is_overhead = ends[0].between(HIGHEST_LV_KV, _CLASSES["MV"], "right")
        is_overhead &= (table.c_nf_per_km < _MOST_OVERHEAD_NF_PER_KM) & table.type.ne("cs")
    for voltages, group in table.groupby([*ends, is_overhead]):
        yield voltages, group.index


def _filled(row: dict[str, Any], columns: tuple[str, ...]) -> dict[str, float]:
    return {column: float(row[column]) for column in columns if pd.notna(row[column])}


def _offer_lines(
    net: pp.pandapowerNet,
    catalogue: str,
    prices: pd.DataFrame,
    library: dict,
    kv: float,
    parallel: bool,
) -> None:
    types = prices[(prices.above_kv < kv) & (kv <= prices.up_to_kv)]
    for row in types.to_dict("records"):
        data = library.get(
            row["std_type"], {"type": "ol" if re.search("-ST1A|ACSR", row["std_type"]) else "cs"}
        ) | _filled(row, _LINE_DATA)
        data = net.std_types["line"].get(row["std_type"], data)
        net.std_types["line"][row["std_type"]] = _filled(row, ZERO_SEQUENCE["line"]) | data
    gear = _work_prices(kv)[["switch_cost", "bay_cost"]].astype(float).to_dict()
    create_line_options(net, catalogue, types.std_type, types.cost_per_km, **gear)
    if parallel:
        beside = types.dropna(subset="parallel_cost_per_km")
        create_line_options(
            net, catalogue, beside.std_type, beside.parallel_cost_per_km, parallel=True, **gear
        )


def _offer_trafos(
    net: pp.pandapowerNet,
    catalogue: str,
    prices: pd.DataFrame,
    library: dict,
    hv_kv: float,
    lv_kv: float,
) -> None:
    classes = (next((x for x, most in _CLASSES.items() if kv <= most), "") for kv in (hv_kv, lv_kv))
    is_regulator = hv_kv == lv_kv and "regulator" in set(prices.sides)
    types, names = prices[prices.sides == ("regulator" if is_regulator else "/".join(classes))], []
    for row in types.to_dict("records"):
        data = (
            library[row["like"]]
            | _filled(row, _TRAFO_DATA)
            | {"vn_hv_kv": hv_kv, "vn_lv_kv": lv_kv}
            | (_STEP_REGULATOR if is_regulator else {})
        )
        kv = f"{hv_kv:g} kV regulator" if is_regulator else f"{hv_kv:g}/{lv_kv:g} kV"
        names.append(f"{data['sn_mva']:g} MVA {kv}")
        data = net.std_types["trafo"].get(names[-1], data)
        zero = {"vk0_percent": data["vk_percent"], "vkr0_percent": data["vkr_percent"]}
        data = net.std_types["trafo"][names[-1]] = zero | _TRAFO_ZERO_SEQUENCE | data
        # `runpp_3ph` refuses the library's groups, such as Dyn5. Without one, that of the old
        # transformer stays.
        if "vk0_percent" in net.trafo and str(data.get("vector_group"))[-1].isdigit():
            del data["vector_group"]
    create_trafo_options(net, catalogue, names, types.cost)
