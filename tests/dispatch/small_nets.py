"""Nets small enough to dispatch by hand."""

import copy

import pandapower as pp

import pp_planning as ppl

_EMPTY = pp.create_empty_network()


def one_bus(loads_mw=(100.0,), hours=1.0, grid_price=50.0):
    """A load, a grid that sells up to 200 MW, and gen 0 of up to 80 MW. There are no losses."""
    net = copy.deepcopy(_EMPTY)
    bus = pp.create_bus(net, 110.0)
    pp.create_ext_grid(net, bus, min_p_mw=0.0, max_p_mw=200.0)
    pp.create_poly_cost(net, 0, "ext_grid", grid_price)
    pp.create_gen(net, bus, 0.0, min_p_mw=0.0, max_p_mw=80.0, controllable=True)
    pp.create_load(net, bus, loads_mw[0], 10.0)
    if len(loads_mw) > 1:
        names = [f"t{t}" for t in range(len(loads_mw))]
        ppl.create_load_levels(net, names, hours)
        for name, p_mw in zip(names, loads_mw, strict=True):
            ppl.set_level_power(net, "load", 0, name, p_mw)
    return net


def with_gas(net, price, **takes):
    """Gen 0 burns 10 units of gas for each MWh."""
    ppl.create_fuel_contract(net, "gas", price, fuel_per_heat=2.0, **takes)
    ppl.create_heat_rate_curve(net, "gen", 0, "gas", h1=5.0)
    return net


def with_battery(net, p_mw=20.0, max_e_mwh=30.0, soc_percent=0.0):
    pp.create_storage(
        net,
        0,
        0.0,
        max_e_mwh,
        soc_percent=soc_percent,
        controllable=True,
        min_p_mw=-p_mw,
        max_p_mw=p_mw,
        min_q_mvar=0.0,
        max_q_mvar=0.0,
    )
    return net


def power(plan, element, index=0, column="p_mw"):
    rows = plan.schedule
    return list(rows[column][(rows.element == element) & (rows["index"] == index)])
