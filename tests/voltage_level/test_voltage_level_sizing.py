"""The sizing against enumeration, and the figures against plain pandapower and hand calculation."""

import copy
import math
from itertools import combinations_with_replacement, product

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl
from pp_planning.studies.voltage_level.accounts import payback_years
from pp_planning.studies.voltage_level.losses import split_losses_mw
from tests.voltage_level.small_area import CABLES, HOURS, PRICE, TRAFOS, bare_area, priced_area

# At 5 % for ever: 1 a year is worth 20, and a 40-year annuity starts a year later.
YEARLY = 20.0
OWNING = 0.05 / (1 - 1.05**-40) * YEARLY / 1.05
THICK = "NA2XS2Y 1x240 RM/25 6/10 kV"


def figures(plan):
    return plan.alternatives.set_index("level_kv")


def enumerate_level(kv):
    """The price, the yearly cost of losses and the lowest voltage of each way to equip the area.

    Left out are only the sizes below the load: 0.52 and 0.73 MVA, and 1.25 MVA together.
    """
    steps = [["step 2.5"], *combinations_with_replacement(["step 1", "step 2.5"], 2)]
    for step_down in steps if kv == 10 else [[]]:
        level = bare_area()
        level.trafo = level.trafo.drop(0)
        level.bus.loc[[1, 2, 3], "vn_kv"] = kv
        for name in step_down:
            pp.create_transformer(level, 0, 1, name)
        if not step_down:
            pp.create_switch(level, 0, 1, "b")
        cables = list(CABLES) if kv == 20 else [None, *CABLES]
        for *lines, size in product(cables, [None, *CABLES], ["0.63", "1"]):
            net, stations = copy.deepcopy(level), [f"{size} at {kv}", f"1 at {kv}"]
            spent = sum(TRAFOS[x][-1] for x in (*step_down, *stations))
            for trafo, name in enumerate(stations, 1):
                pp.change_std_type(net, trafo, name, "trafo")
            for line, name in enumerate(lines):
                if name:
                    pp.change_std_type(net, line, name)
                    spent += CABLES[name] * net.line.length_km[line]
            pp.runpp(net, numba=False)
            if max(*net.res_trafo.loading_percent, *net.res_line.loading_percent) <= 100:
                lost = net.res_ext_grid.p_mw.sum() - net.load.p_mw.sum()
                yield spent, lost * HOURS * PRICE, net.res_bus.vm_pu.min()


@pytest.fixture(scope="module")
def every_way():
    return {kv: np.array(list(enumerate_level(kv))).T for kv in (10, 20)}


@pytest.mark.parametrize("min_vm_pu", [0.9, 0.955])
def test_each_alternative_is_the_cheapest_of_all_ways_to_equip_it(every_way, min_vm_pu):
    plan = ppl.plan_voltage_level(priced_area(), min_vm_pu=min_vm_pu, gap=1e-4)
    for kv, (spent, yearly, vm_pu) in every_way.items():
        cost = OWNING * spent + YEARLY * yearly
        least = cost[vm_pu >= min_vm_pu].min()
        assert (least > cost.min()) == (kv == 10 and min_vm_pu > 0.9)
        assert figures(plan).present_value[kv] == pytest.approx(least, rel=1e-5)
        assert least * (1 - 2e-4) <= figures(plan).lower_bound[kv] <= least * (1 + 1e-5)
    assert plan.status == "optimal"


def test_the_published_way_adds_one_year_of_losses_to_the_prices(every_way):
    plan = ppl.plan_voltage_level(priced_area(), accounting="published", gap=1e-4)
    for kv, (spent, yearly, _) in every_way.items():
        row = figures(plan).loc[kv]
        assert row.present_value == pytest.approx((spent + yearly).min(), rel=1e-5)
        assert row.published_total == pytest.approx(row.present_value)


def test_converting_wins_with_little_cable_and_loses_with_much():
    # The step-down costs 80,000, and replacing the cable 50,000 per km.
    short, long = (
        ppl.plan_voltage_level(priced_area(cable_km=km, cable=THICK)) for km in (0.5, 10)
    )
    assert (short.level_kv, long.level_kv) == (20, 10)
    assert short.investments[short.investments.element == "line"]["index"].tolist() == [0]
    assert not short.to_net().trafo.in_service[0]
    assert long.investments.option.str.startswith("step").any()
    renewed, converted = (figures(long).loc[kv] for kv in (10, 20))
    saved = renewed.loss_cost_per_year - converted.loss_cost_per_year
    assert converted.payback_years == pytest.approx(
        (converted.investment - renewed.investment) / saved
    )
    assert long.saving == pytest.approx(converted.present_value - renewed.present_value)
    assert figures(short).payback_years[20] == 0


def test_twice_the_voltage_leaves_about_a_quarter_of_the_line_losses():
    net = priced_area()
    ppl.set_insulation(net, 0, 24)
    plan = ppl.plan_voltage_level(net, keep_conductors=True)
    assert "line" not in set(plan.alternative_investments.element)
    lost = figures(plan).line_loss_mwh
    assert 0.21 < lost[20] / lost[10] < 0.25


def test_losses_follow_the_published_formulas():
    net = priced_area()
    del net["ppl_load_level"]
    plan = ppl.plan_voltage_level(net, loss_factor=0.4, loss_cost_per_mwh=50)
    solved = ppl.alternative_net(plan, 20)
    trafo, s_mva = solved.trafo.loc[[1, 2]], np.hypot(net.load.p_mw, net.load.q_mvar).to_numpy()
    copper_mw = trafo.vkr_percent / 100 * trafo.sn_mva * (s_mva / trafo.sn_mva) ** 2
    ohms = solved.line.r_ohm_per_km * solved.line.length_km
    line_mw = ohms * (np.array([s_mva.sum(), s_mva[1]]) / 20) ** 2
    row = figures(plan).loc[20]
    # The formulas take every voltage as nominal, and the source is at 1.02 pu.
    assert row.iron_loss_mwh == pytest.approx(8760 * trafo.pfe_kw.sum() / 1e3, rel=0.04)
    assert row.copper_loss_mwh == pytest.approx(8760 * 0.4 * copper_mw.sum(), rel=0.04)
    assert row.line_loss_mwh == pytest.approx(8760 * 0.4 * line_mw.sum(), rel=0.04)
    lost_mwh = row.iron_loss_mwh + row.copper_loss_mwh + row.line_loss_mwh
    assert row.present_value == pytest.approx(OWNING * row.investment + YEARLY * 50 * lost_mwh)


@pytest.mark.parametrize("tap_side", ["hv", "lv"])
def test_copper_losses_are_those_of_pandapowers_currents(tap_side):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.03)
    pp.create_transformer(net, 0, 1, "0.63 MVA 20/0.4 kV", tap_pos=2, parallel=2)
    net.trafo["tap_side"] = tap_side
    pp.create_load(net, 1, 1.0, 0.4)
    pp.runpp(net, numba=False)
    trafo, flow = net.trafo.iloc[0], net.res_trafo.iloc[0]
    kv = {"hv": 20.0, "lv": 0.4}
    kv[tap_side] *= 1.05
    # Each winding has half of the resistance.
    shares = [flow[f"i_{x}_ka"] * 3**0.5 * kv[x] / (2 * 0.63) for x in kv]
    copper = 2 * 0.63 * trafo.vkr_percent / 100 * np.mean(np.square(shares))
    assert split_losses_mw(net) == pytest.approx([flow.pl_mw - copper, copper, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("extra", "saving", "years"),
    [
        ([30, 0], [10, 10], 3),
        ([70, 0], [10, 40], 5.5),
        ([-5, 75], [10, 10], 7),
        ([-5, 0], [1, 1], 0),
        ([70, 0], [10, 0], math.inf),
    ],
)
def test_payback_over_two_stages(extra, saving, years):
    assert payback_years([2030, 2035], np.array(extra), np.array(saving)) == years


def test_a_second_step_down_is_bought_when_growth_needs_it():
    net = priced_area(cable_km=10, cable=THICK)
    ppl.create_stages(net, [2030, 2045], [0.6, 1.0])
    plan = ppl.plan_voltage_level(net, keep_conductors=True)
    steps = plan.investments[plan.investments.option.str.startswith("step")]
    assert steps[["stage", "index", "option", "action"]].to_numpy().tolist() == [
        [2030, 0, "step 1", "replace"],
        [2045, 3, "step 1", "build"],
    ]
    assert [plan.to_net(year).trafo.in_service[3] for year in plan.stages] == [False, True]


def test_a_large_station_gets_several_units():
    net = priced_area()
    net.load.loc[0, ["p_mw", "q_mvar"]] = 3.3, 0.5
    net = ppl.alternative_net(ppl.plan_voltage_level(net, keep_conductors=True), 20)
    units = net.trafo[net.trafo.in_service & (net.trafo.lv_bus == 4)]
    assert units.parallel.sum() == 4
    assert ppl.validate(net).ok


def test_insulators_and_the_substations_own_cost_are_counted():
    net = priced_area()
    plain = figures(ppl.plan_voltage_level(net)).present_value
    ppl.create_substation(net, "building", 30_000, lifetime_years=40)
    ppl.set_substation(net, 0, "building")
    dearer = figures(ppl.plan_voltage_level(net, reinsulation_cost_per_km=2_000)).present_value
    assert (dearer - plain).tolist() == pytest.approx([OWNING * 30_000, OWNING * 4 * 2_000])
