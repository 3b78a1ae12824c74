"""Expansion studies from feeder tables, and the bundled ones."""

import math
from os import PathLike
from typing import Any

import pandapower as pp
import pandas as pd

from ...files import bundled_folder, read_csv_table
from ...inputs.candidates import (
    allow_upgrade,
    create_candidate_lines,
    create_candidate_sgen,
    create_candidate_trafo,
    set_upkeep,
)
from ...inputs.catalogues import (
    AVAILABLE,
    create_line_option,
    create_sgen_options,
    create_substation,
    create_trafo_option,
)
from ...inputs.demand import create_load_levels, create_stages, set_first_year, set_stage_power
from ...inputs.security import set_customers, set_failure_rate
from ...inputs.settings import set_settings
from .feeder_tables import STORED_SETTINGS, Tables, read_feeder_tables, stage_columns

__all__ = ["expansion14", "from_feeder_tables", "garver", "ieee24", "rbts2"]

# The tables give only |Z|, and nothing above the substations.
_LINE_R_OVER_Z = 0.9
_TRAFO_X_OVER_R = 10.0
_GRID_KV = 110.0
# The transmission cases give only reactances and ratings.
_TRANSMISSION_KV, _BASE_MVA = 230.0, 100.0
# RBTS has no electrical data. With these, every route is strong enough, as its authors assume.
_RBTS_KV, _RBTS_LV_KV = 11.0, 0.415
_RBTS_LINE = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1, "c_nf_per_km": 0.0, "max_i_ka": 1.0}
_RBTS_TRAFO = {"sn_mva": 2.0, "vkr_percent": 1.0, "vk_percent": 5.0, "pfe_kw": 0, "i0_percent": 0}
_RBTS_SWITCHES = {"breaker": "CB", "fuse": "fuse", "disconnector": "DS"}


def expansion14() -> pp.pandapowerNet:
    """The 14-node, three-stage case with generators, adapted from the IEEE 13-node feeder."""
    return from_feeder_tables(bundled_folder("expansion14"))


def garver(redispatch: bool = True) -> pp.pandapowerNet:
    """Garver's six-bus system. Without ``redispatch``, its generators keep their published MW."""
    return _transmission_case("garver", redispatch)


def ieee24() -> pp.pandapowerNet:
    """The IEEE 24-bus expansion system: the Reliability Test System at three times its power."""
    return _transmission_case("ieee24", redispatch=True)


def _transmission_case(name: str, redispatch: bool) -> pp.pandapowerNet:
    """Each circuit is a line of 1 km. One year and one lifetime make its cost the price."""
    buses, corridors = (
        read_csv_table(bundled_folder(name) / f"{x}.csv") for x in ("buses", "corridors")
    )
    net, numbers = pp.create_empty_network(name=name, sn_mva=_BASE_MVA), buses.bus.astype(int)
    pp.create_buses(net, len(buses), _TRANSMISSION_KV, index=numbers.to_numpy())
    pp.create_loads(net, numbers[buses.load_mw > 0], buses.load_mw[buses.load_mw > 0])
    (_, first), *others = buses[buses.max_gen_mw > 0].iterrows()
    pp.create_ext_grid(net, int(first.bus), min_p_mw=0.0, max_p_mw=first.max_gen_mw)
    share = buses.load_mw.sum() / buses.max_gen_mw.sum()
    for _, x in others:
        p_mw = x.get("fixed_gen_mw", share * x.max_gen_mw)
        pp.create_gen(
            net, int(x.bus), p_mw, min_p_mw=0, max_p_mw=x.max_gen_mw, controllable=redispatch
        )
    for x in corridors.itertuples():
        kind, ends = f"{x.from_bus:g}-{x.to_bus:g}", (int(x.from_bus), int(x.to_bus))
        data = {"r_ohm_per_km": 0.0, "x_ohm_per_km": x.x_pu * _TRANSMISSION_KV**2 / _BASE_MVA}
        data |= {"c_nf_per_km": 0.0, "max_i_ka": x.max_mw / _TRANSMISSION_KV / 3**0.5}
        pp.create_std_type(net, data, kind)
        if x.existing:
            pp.create_line(net, *ends, 1.0, kind, parallel=int(x.existing))
        create_line_option(net, kind, kind, x.cost, lifetime_years=1)
        starts, stops = ([bus] * int(x.max_new) for bus in ends)
        create_candidate_lines(net, starts, stops, 1.0, kind)
    set_settings(net, study="expansion", radial=False, interest_rate=0.0, horizon_years=1)
    return net


def rbts2(cables: bool = False, replace_transformers: bool = False) -> pp.pandapowerNet:
    """Bus 2 of the Roy Billinton Test System, with its failure rates and customers.

    ``cables`` gives the rates of cables in place of overhead lines'; their published switching
    time is 3 h. With ``replace_transformers``, a spare takes 10 h where a repair takes 200 h.
    """
    sections, points, ties, components = (
        read_csv_table(bundled_folder("rbts2") / f"{name}.csv")
        for name in ("sections", "load_points", "ties", "components")
    )
    net = pp.create_empty_network(name="rbts2")
    places = _rbts_diagram(sections)
    buses = pp.create_buses(
        net, len(places), _RBTS_KV, name=list(places), geodata=list(places.values())
    )
    bus = pd.Series(buses, list(places))
    pp.create_ext_grid(net, bus["SUPPLY"])
    starts, ends = bus[sections.from_bus].to_numpy(), bus[sections.to_bus].to_numpy()
    lines = pp.create_lines_from_parameters(
        net, starts, ends, sections.length_km, index=sections.section.to_numpy(int), **_RBTS_LINE
    )
    pp.create_switches(net, starts, lines, "l", type=sections.device_at_from.map(_RBTS_SWITCHES))
    tied = (bus[ties[end]].to_numpy() for end in ("from_bus", "to_bus"))
    pp.create_switches(net, *tied, "b", closed=False, type="DS")

    at, has_trafo = bus[points.bus].to_numpy(copy=True), (points.has_transformer == 1).to_numpy()
    names = points.bus[has_trafo]
    low = pp.create_buses(
        net, len(names), _RBTS_LV_KV, name=list(names + " LV"), geodata=[places[x] for x in names]
    )
    trafos = pp.create_transformers_from_parameters(
        net, at[has_trafo], low, vn_hv_kv=_RBTS_KV, vn_lv_kv=_RBTS_LV_KV, **_RBTS_TRAFO
    )
    at[has_trafo] = low
    loads = pp.create_loads(net, at, points.average_mw, name=list(points.bus))
    set_customers(net, loads, list(points.customers))

    rates = components.set_index("component")
    line, trafo = rates.loc["cable" if cables else "line"], rates.loc["transformer"]
    set_failure_rate(net, "line", lines, line.failures_per_year, line.repair_h)
    outage_h = trafo.replace_h if replace_transformers else trafo.repair_h
    set_failure_rate(net, "trafo", trafos, trafo.failures_per_year, outage_h)
    return net


def _rbts_diagram(sections: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Feeders run to the right, one below the other, with their laterals to either side."""
    places = {"SUPPLY": (0.0, -4.5)}
    for number, (_, feeder) in enumerate(sections.groupby("feeder")):
        for row in feeder.itertuples():
            x, y = places[row.from_bus][0], -3.0 * number
            if row.device_at_from != "fuse":
                places[row.to_bus] = (x + 3, y)
            else:
                places[row.to_bus] = (x, y - 1 if (x, y + 1) in places.values() else y + 1)
    return places


def from_feeder_tables(folder: str | PathLike[str]) -> pp.pandapowerNet:
    """An expansion study from CSV tables laid out like those of the bundled ``expansion14``.

    Buses keep their numbers, and lines have the order of their table. Unless R and X are given,
    lines have R = 0.9·|Z| and transformers X/R = 10. Every line gets a switch.
    """
    tables = read_feeder_tables(folder)
    settings = dict(zip(tables["settings"].name, tables["settings"].value, strict=True))
    net = pp.create_empty_network(
        name=str(folder).replace("\\", "/").rstrip("/").rpartition("/")[2]
    )
    set_settings(net, study="expansion", **{name: settings.get(name) for name in STORED_SETTINGS})
    levels = tables["levels"]
    create_stages(
        net, list(stage_columns(tables["demand_mva"])), budget=settings.get("budget_per_stage")
    )
    create_load_levels(
        net, levels.name, levels.hours, levels.load_scaling, price_per_mwh=levels.price_per_mwh
    )
    places = {int(row.bus): (row.x, row.y) for row in tables["positions"].itertuples()}
    for bus in sorted(map(int, {*tables["demand_mva"].bus, *tables["substations"].bus})):
        limits = {name: settings[name] for name in ("min_vm_pu", "max_vm_pu")}
        pp.create_bus(
            net, settings["voltage_kv"], name=str(bus), index=bus, geodata=places.get(bus), **limits
        )
    _add_loads(net, tables["demand_mva"], settings["power_factor"])
    _add_lines(net, tables, settings)
    _add_substations(net, tables, settings, places)
    _add_generators(net, tables, settings)
    return net


def _add_loads(net: pp.pandapowerNet, demand: pd.DataFrame, power_factor: float) -> None:
    """Each load stands at its first demand, and has its own power in every stage."""
    stages = stage_columns(demand)
    mva = demand.set_index(demand.bus.astype(int))[list(stages.values())].set_axis(
        list(stages), axis=1
    )
    mva = mva[(mva > 0).any(axis=1)]
    first_year, sine = (mva > 0).idxmax(axis=1), math.sqrt(1 - power_factor**2)
    first = pd.Series([mva.at[at] for at in first_year.items()], dtype=float).to_numpy()
    loads = pp.create_loads(net, mva.index, first * power_factor, first * sine)
    set_first_year(net, "load", loads, list(first_year))
    for year, demand_mva in zip(stages, mva.to_numpy().T, strict=True):
        set_stage_power(net, "load", loads, year, demand_mva * power_factor, demand_mva * sine)


def _impedance(row: dict[str, Any], unit: str, r_over_z: float) -> tuple[float, float]:
    if pd.notna(row.get(f"r_{unit}")):
        return row[f"r_{unit}"], row[f"x_{unit}"]
    return row[f"z_{unit}"] * r_over_z, row[f"z_{unit}"] * math.sqrt(1 - r_over_z**2)


def _add_lines(net: pp.pandapowerNet, tables: Tables, settings: dict[str, Any]) -> None:
    upkeep = settings.get("line_upkeep_per_year", 0.0)
    for row in tables["conductors"].to_dict("records"):
        name = "existing" if row["use"] == "existing" else f"{row['use']} {row['option']}"
        r, x = _impedance(row, "ohm_per_km", _LINE_R_OVER_Z)
        max_i_ka = row["rating_mva"] / (math.sqrt(3) * settings["voltage_kv"])
        pp.create_std_type(
            net,
            {"r_ohm_per_km": r, "x_ohm_per_km": x, "c_nf_per_km": 0.0, "max_i_ka": max_i_ka},
            name,
        )
        if row["use"] != "existing":
            create_line_option(
                net,
                row["use"],
                name,
                row["cost_per_km"],
                settings["line_lifetime_years"],
                upkeep_per_year=upkeep,
            )
    branches = tables["branches"].astype({"from_bus": int, "to_bus": int})
    runs = (branches.status != branches.status.shift()).cumsum()
    for _, run in branches.groupby(runs):
        route, status = (
            (list(run.from_bus), list(run.to_bus), list(run.length_km)),
            run.status.iloc[0],
        )
        if status == "candidate":
            create_candidate_lines(net, *route, "new")
            continue
        lines = pp.create_lines(net, *route, "existing")
        set_upkeep(net, "line", lines, upkeep)
        if status == "replaceable":
            allow_upgrade(net, "line", lines, "replacement")
    pp.create_switches(net, net.line.from_bus, net.line.index, "l")


def _add_substations(
    net: pp.pandapowerNet,
    tables: Tables,
    settings: dict[str, Any],
    places: dict[int, tuple[float, float]],
) -> None:
    kv, types = settings["voltage_kv"], tables["transformers"]
    for row in types.to_dict("records"):
        name = "existing" if row["use"] == "existing" else f"{row['use']} {row['option']}"
        r, x = _impedance(row, "ohm", 1 / math.hypot(1, _TRAFO_X_OVER_R))
        percent = 100 * row["rating_mva"] / kv**2
        data = {
            "sn_mva": row["rating_mva"],
            "vn_hv_kv": _GRID_KV,
            "vn_lv_kv": kv,
            "vk_percent": math.hypot(r, x) * percent,
            "vkr_percent": r * percent,
        }
        pp.create_std_type(
            net, data | {"pfe_kw": 0.0, "i0_percent": 0.0, "shift_degree": 0.0}, name, "trafo"
        )
        if row["use"] == "new":
            lifetime = settings["transformer_lifetime_years"]
            create_trafo_option(
                net, "new", name, row["cost"], lifetime, upkeep_per_year=row["upkeep_per_year"]
            )
    for row in tables["substations"].itertuples():
        bus, name = int(row.bus), f"substation {row.bus:g}"
        slack = settings["slack_vm_pu"]
        limits = {
            "min_vm_pu": min(settings["min_vm_pu"], slack),
            "max_vm_pu": max(settings["max_vm_pu"], slack),
        }
        grid = pp.create_bus(
            net, _GRID_KV, name=f"grid at {bus}", geodata=places.get(bus), **limits
        )
        pp.create_ext_grid(net, grid, slack)
        if row.status == "existing":
            upkeep = types.upkeep_per_year[types.use == "existing"].iloc[0]
            set_upkeep(net, "trafo", pp.create_transformer(net, grid, bus, "existing"), upkeep)
        if (types.use == "new").any():
            create_substation(net, name, row.cost, settings["substation_lifetime_years"])
            create_candidate_trafo(net, grid, bus, "new", substation=name)


def _add_generators(net: pp.pandapowerNet, tables: Tables, settings: dict[str, Any]) -> None:
    power_factor = settings["power_factor"]
    for (bus, kind), options in tables["generators"].groupby(["bus", "kind"], sort=False):
        name, p_mw = f"{kind} at {bus:g}", options.rating_mva * power_factor
        cost = options.cost_per_mw * p_mw
        create_sgen_options(
            net,
            name,
            p_mw,
            cost,
            settings["generator_lifetime_years"],
            q_mvar=options.rating_mva * math.sqrt(1 - power_factor**2),
            cost_per_mwh=options.cost_per_mwh,
            t_per_mwh=settings.get(f"{kind}_t_per_mwh", 0.0),
            upkeep_per_year=settings.get("dg_upkeep_share", 0.0) * cost,
            availability={x: options[f"{AVAILABLE}{x}"] for x in tables["levels"].name},
            name=f"{kind} " + options.option,
        )
        create_candidate_sgen(net, int(bus), name, name=name)
