"""Small nets with the oddities that real ones have. Plain pandapower solves each of them."""

import numpy as np
import pandapower as pp
import pandas as pd

CABLE, TRAFO = "NA2XS2Y 1x95 RM/25 12/20 kV", "25 MVA 110/20 kV"
THREE_WINDING = "63/25/38 MVA 110/20/10 kV"


def substation(rng):
    """Bus 0 is the grid and 1 the busbar; 2 to 5 are on two feeders."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0, rng.uniform(0.99, 1.04))
    pp.create_transformer(net, 0, 1, TRAFO, tap_pos=int(rng.integers(-2, 3)))
    pp.create_lines(net, [1, 2, 1, 4], [2, 3, 4, 5], rng.uniform(0.5, 6, 4), CABLE)
    pp.create_loads(net, [2, 3, 4, 5], rng.uniform(0.3, 3, 4), rng.uniform(0, 0.6, 4))
    pp.create_sgen(net, 3, rng.uniform(0, 3), 0.2)
    return net


def give_tap_table(net, step_percent=1.5):
    steps = pd.Series(range(-4, 5))
    net["trafo_characteristic_table"] = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": steps,
            "voltage_ratio": 1 + steps * step_percent / 100,
            "angle_deg": 0.0,
            "vk_percent": 12 + 0.1 * steps,
            "vkr_percent": 0.3,
        }
    )
    net.trafo[["tap_min", "tap_max"]] = -4.0, 4.0
    net.trafo["tap_dependency_table"] = True
    net.trafo["id_characteristic_table"] = pd.array([0] * len(net.trafo), "Int64")


def tap_table(net, rng):
    give_tap_table(net)
    net.trafo["tap_changer_type"] = rng.choice(["Tabular", None])


def tabular_without_table(net, rng):
    net.trafo["tap_changer_type"] = "Tabular"


def second_trafo(net, rng):
    net.trafo.loc[net.trafo.index.max() + 1] = net.trafo.iloc[0]
    net.trafo = net.trafo.infer_objects().astype({"hv_bus": int, "lv_bus": int})


def twin_three_winding(net, rng):
    mv, lv = pp.create_buses(net, 2, [20, 10])
    for _ in range(2):
        pp.create_transformer3w(net, 0, mv, lv, THREE_WINDING)
    pp.create_loads(net, [mv, lv], rng.uniform(5, 30, 2))


def dead_winding(net, rng):
    mv, lv = pp.create_buses(net, 2, [20, 10], in_service=[True, False])
    pp.create_transformer3w(net, 0, mv, lv, THREE_WINDING)
    pp.create_load(net, mv, rng.uniform(5, 15))


def voltage_dependence(net, rng):
    pp.create_load(net, 0, 1.0, 0.3)
    for column in net.load.filter(like="const_"):
        net.load[column] = rng.uniform(0, 50, len(net.load))


def negative_figures(net, rng):
    net.line.loc[1, ["r_ohm_per_km", "c_nf_per_km"]] = -0.05, -30.0
    net.load.loc[0, "scaling"] = -0.5


def unrated_line(net, rng):
    net.line.loc[2, "max_i_ka"] = rng.choice([np.nan, 0.0, np.inf])


def spare_line_without_data(net, rng):
    line = pp.create_line(net, 3, 5, 1.0, CABLE, in_service=False)
    net.line.loc[line, rng.choice(["x_ohm_per_km", "length_km", "max_i_ka"])] = 0.0


def open_tie(net, rng):
    pp.create_switch(net, 3, pp.create_line(net, 3, 5, 4.0, CABLE), "l", closed=False)
    pp.set_user_pf_options(net, neglect_open_switch_branches=bool(rng.integers(2)))


def dead_end(net, rng):
    pp.create_line(net, 5, pp.create_bus(net, 20, in_service=False), 3.0, CABLE)


def cables_side_by_side(net, rng):
    pp.create_lines(net, [1] * 3, [2] * 3, rng.uniform(1, 3, 3), CABLE)


def coupler(net, rng):
    bus = pp.create_bus(net, 20)
    pp.create_switch(net, 5, bus, "b", z_ohm=rng.choice([0.0, 0.3]))
    pp.create_load(net, bus, 0.4)


def hot_lines(net, rng):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)


def harmless_options(net, rng):
    options = [
        {"init_vm_pu": 1.0},
        {"enforce_q_lims": True, "enforce_p_lims": True},
        {"distributed_slack": True},
        {"calculate_voltage_angles": False, "init": "flat"},
        {"trafo_model": "pi", "tolerance_mva": 1e-9, "max_iteration": 30},
    ]
    pp.set_user_pf_options(net, **options[rng.integers(len(options))])


def other_types(net, rng):
    net.line["std_type"] = np.nan
    net.line["parallel"] = net.line.parallel.astype(float)
    net.load["in_service"] = net.load.in_service.astype(rng.choice([int, object]))
    net.load["p_mw"] = net.load.p_mw.round(0).astype(int)
    net.bus["vn_kv"] = net.bus.vn_kv.astype("float32")


def other_indices(net, rng):
    from pandapower.toolbox import reindex_buses

    reindex_buses(net, dict(zip(net.bus.index, 7 * rng.permutation(len(net.bus)), strict=True)))
    net.line = net.line.iloc[::-1]


ODDITIES = [
    tap_table,
    tabular_without_table,
    second_trafo,
    twin_three_winding,
    dead_winding,
    voltage_dependence,
    negative_figures,
    unrated_line,
    spare_line_without_data,
    open_tie,
    dead_end,
    cables_side_by_side,
    coupler,
    hot_lines,
    harmless_options,
    other_types,
    other_indices,
]


def odd_net(seed):
    """A net with one oddity that the seed counts out, and with others at random."""
    rng = np.random.default_rng(seed)
    net = substation(rng)
    for number, oddity in enumerate(ODDITIES):
        if number == seed % len(ODDITIES) or rng.random() < 0.25:
            oddity(net, rng)
    return net
