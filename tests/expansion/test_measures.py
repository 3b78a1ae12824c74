"""Regulators, shunts, reactive power and batteries: each wins one case, and loses a near one."""

import copy
from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from scipy.optimize import brentq

import pp_planning as ppl

from ..product.feeder import assert_same_study
from .enumeration import annuity, holds_limits
from .feeders import INTEREST, Study, feeder
from .test_whole_year import cheapest, holds_under_control, substation, table

BOTH_WAYS = [(4000, 1, 0, 0), (1000, 0, 1, 0)]


def in_all_levels(net, holds=holds_limits, levels=BOTH_WAYS):
    net = copy.deepcopy(net)
    return all(holds(net) for _, net.load["scaling"], net.sgen["scaling"], _ in levels)


def applied(plan, study, folder):
    ppl.load_plan(plan.save(folder, report=False)).apply(study := copy.deepcopy(study))
    return pp.from_json_string(pp.to_json(study))


@pytest.mark.parametrize("share", [0.9, 1.1])
@pytest.mark.parametrize("kind", ["transformer", "line"])
def test_a_regulator_against_a_cable(kind, share, tmp_path):
    net = substation(2.6, 4.0)
    pp.create_sgen(net, 2, 3.2)
    cable = cheapest(net, [0, 1], in_all_levels)
    study = Study(net, [0, 1], levels=BOTH_WAYS).planning_net()
    if kind == "line":
        pp.create_switch(study, 1, 0, "l")
        ppl.create_regulator_option(study, "regulators", 5, 10, share * cable)
        ppl.allow_regulator(study, 0, "regulators")
    else:
        # Held at one voltage, the busbar leaves room for the feeder's rise and for its drop.
        study.load["p_mw"], study.load["q_mvar"], study.sgen["p_mw"] = 2.0, 0.6, 2.0
        study.trafo["vk_percent"] = 60.0
        cable = cheapest(study, [0, 1], in_all_levels)
        ppl.create_trafo_option(study, "trafos", "40 MVA 110/20 kV", share * cable, regulated=True)
        ppl.allow_upgrade(study, "trafo", 0, "trafos")
    plan = ppl.plan_expansion(study)
    assert plan.investments.cost.sum() == pytest.approx(min(share, 1) * cable) and cable > 0
    assert set(plan.investments.element) == {"trafo" if share < 1 else "line"}
    built = applied(plan, study, tmp_path)
    assert in_all_levels(built, holds_under_control)
    assert len(built.controller) == len(plan.regulation) == (share < 1)
    if (kind, share < 1) == ("line", True):
        assert not in_all_levels(built)
        assert built.switch.bus[0] == built.line.to_bus[0] == built.trafo.hv_bus[1] == 4


def test_regulators_in_one_line_after_another_keep_their_indices(tmp_path):
    net = feeder([0, 1, 2], [5.0, 9.0, 9.0], [0.0, 0.0, 1.5])
    study = Study(net, growth=[1.0, 1.9]).planning_net()
    ppl.create_regulator_option(study, "regulators", 5, 10, 1000)
    ppl.allow_regulator(study, [0, 1], "regulators")
    plan = ppl.plan_expansion(study)
    assert list(plan.investments.stage) == [2030, 2031]
    for stage, study.load["scaling"] in (2030, 1.0), (2031, 1.9):
        plan.apply(study, stage)
        assert (
            holds_under_control(study) and len(study.controller) == len(study.trafo) == stage - 2029
        )


@pytest.mark.parametrize("share", [0.9, 1.1])
@pytest.mark.parametrize("q_mvar", [-2.0, 2.0])
def test_a_shunt_against_a_cable(q_mvar, share, tmp_path):
    net = feeder([0], [9.0], [2.5 * (q_mvar < 0)])
    pp.create_sgen(net, 1, 3.2 * (q_mvar > 0))
    cable = cheapest(net, [0], in_all_levels)
    study = Study(net, [0], levels=BOTH_WAYS).planning_net()
    for size in -q_mvar, q_mvar / 20, q_mvar:
        ppl.create_shunt_option(study, "shunts", size, share * cable * (size / q_mvar) ** 2, 40)
    ppl.create_candidate_shunt(study, 1, "shunts")
    plan = ppl.plan_expansion(study)
    assert plan.investments.cost.sum() == pytest.approx(min(share, 1) * cable) and cable > 0
    built = applied(plan, study, tmp_path)
    assert list(built.shunt.q_mvar[built.shunt.in_service]) == [q_mvar] * (share < 1)
    assert in_all_levels(built) and plan.status == "optimal"


def test_capacitors_on_case33bw_are_placed_as_well_as_by_enumeration():
    net, sites, prices = pn.case33bw(), [13, 23, 29], {0.0: 0, -0.45: 9000, -1.05: 16_000}
    study = copy.deepcopy(net)
    ppl.create_load_level(study, "year", 8760, price_per_mwh=60)
    for q_mvar, cost in list(prices.items())[1:]:
        ppl.create_shunt_option(study, "banks", q_mvar, cost)
    for bus in sites:
        ppl.create_candidate_shunt(study, bus, "banks")
    plan = ppl.plan_expansion(study, gap=1e-6, time_limit_s=8)
    pp.create_shunts(net, sites, 0.0)
    totals = []
    for sizes in product(prices, repeat=len(sites)):
        net.shunt["q_mvar"] = sizes
        pp.runpp(net, numba=False)
        capital = annuity(sum(prices[x] for x in sizes), 20, 0.05) / 1.05
        totals.append((capital + 8760 * 60 * net.res_ext_grid.p_mw[0]) / 0.05)
    assert plan.total_cost == pytest.approx(min(totals), rel=1e-7) and len(plan.investments) > 1


@pytest.mark.parametrize(("power_factor", "is_enough"), [(0.9, True), (0.99, False)])
def test_reactive_power_against_a_cable(power_factor, is_enough):
    net = feeder([0], [9.0], [0.0])
    pp.create_sgen(net, 1, 6.4, scaling=0.5)
    study = Study(net, [0]).planning_net()
    ppl.allow_reactive_power(study, 0, power_factor)
    plan = ppl.plan_expansion(study)
    net.sgen["q_mvar"] = -6.4 * np.tan(np.arccos(power_factor))
    assert holds_limits(net) == is_enough == plan.investments.empty
    (sgen,) = plan.to_net().res_sgen.itertuples()
    assert sgen.p_mw == 3.2 and sgen.p_mw / np.hypot(sgen.p_mw, sgen.q_mvar) >= power_factor - 1e-9
    assert holds_limits(plan.to_net()) and len(plan.reactive_power) == is_enough


def state_of_charge(plan, efficiency, hours):
    p_mw = plan.profiles()["storage", "p_mw"][0].to_numpy()
    stored = np.where(p_mw > 0, p_mw * efficiency**0.5, p_mw / efficiency**0.5) * hours
    return p_mw, plan.batteries.start_of_day_mwh[0] + np.cumsum(stored)


@pytest.mark.parametrize(
    ("peak_hours", "winner"), [(1, "1 MW, 1 MWh"), (3, "1 MW, 3 MWh"), (5, "medium")]
)
def test_a_battery_against_a_cable(peak_hours, winner):
    net = feeder([0], [2.0], [1.0], band=0.1)
    net.load["q_mvar"] = 0.0

    def overload(p_mw):
        net.load["p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return net.res_line.loading_percent[0] - 100

    p_mw = np.full(4 * 48, 2.0)
    p_mw[2 * 48 + 33 :][: 2 * peak_hours] = brentq(overload, 4, 5) + 0.8
    p_mw[20] = p_mw.max() + 0.1
    study = Study(net, [0], levels=[]).planning_net()
    for e_mwh in 1, 3:
        ppl.create_storage_option(study, "batteries", 1, e_mwh, 10_000 * e_mwh, 0.81)
    ppl.create_candidate_storage(study, 1, "batteries")
    plan = ppl.plan_expansion(study, profiles={("load", "p_mw"): table({0: p_mw}, "30min")})
    # A peak takes 0.8 MW / 0.9 out of the battery for as long as it lasts.
    assert list(plan.investments.option) == [winner]
    assert ppl.validate(plan.to_net(), plan.profiles()).ok
    if winner != "medium":
        power, energy = state_of_charge(plan, 0.81, 0.5)
        assert (
            abs(power).max() <= 1 + 1e-9
            and -1e-6 <= energy.min() <= energy.max() <= plan.batteries.e_mwh[0] + 1e-6
        )
        assert energy[47::48] == pytest.approx(plan.batteries.start_of_day_mwh[0], abs=1e-6)
        assert overload((p_mw + power).max()) <= 1e-3


@pytest.mark.parametrize("share", [0.9, 1.1])
def test_a_battery_earns_from_price_differences(share):
    study = Study(feeder([0], [0.01], [1.0]), levels=[]).planning_net()
    price = np.tile(np.repeat([20.0, 100.0], 12), 3)
    a_year = 365 * (2 * 0.9 * 100 - 2 / 0.9 * 20)
    cost = share * a_year * (1 + INTEREST) / annuity(1, 15, INTEREST)
    ppl.create_storage_option(study, "batteries", 1, 2, cost, 0.81)
    ppl.create_candidate_storage(study, 1, "batteries")
    profiles = {("load", "p_mw"): table({0: np.ones(72)})}
    plan = ppl.plan_expansion(study, profiles=profiles, price_per_mwh=price)
    earned = (1 - share) * a_year * (share < 1)
    assert plan.total_cost == pytest.approx((price.mean() * 8760 - earned) / INTEREST, rel=1e-4)
    assert len(plan.investments) == (share < 1)


def test_bad_offers_are_named():
    net = substation(1.0, 1.0)
    ppl.create_storage_option(net, "batteries", 1, 2, 100)
    ppl.create_candidate_storage(net, 1, "batteries")
    ppl.create_candidate_shunt(net, 1, "nothing")
    ppl.allow_regulator(net, 0, "none")
    with pytest.raises(ppl.InputError) as error:
        ppl.plan_expansion(net)
    for words in "needs time in order", "no shunt catalogue", "no regulator catalogue":
        assert words in str(error.value)
    fixed = {k: x for k, x in net.std_types["trafo"]["25 MVA 110/20 kV"].items() if "tap" not in k}
    pp.create_std_type(net, fixed, "fixed", "trafo")
    with pytest.raises(ppl.InputError, match="no taps to regulate with"):
        ppl.create_trafo_option(net, "trafos", "fixed", 1, regulated=True)


@pytest.mark.parametrize("form", ["study.xlsx", "study.json"])
def test_the_offers_survive_a_file(form, tmp_path):
    net = substation(1.0, 1.0)
    pp.create_sgen(net, 2, 1.0)
    ppl.create_trafo_option(net, "trafos", "40 MVA 110/20 kV", 5, regulated=True)
    ppl.create_regulator_option(net, "regulators", 5, 10, 6)
    ppl.create_shunt_option(net, "shunts", -1, 7)
    ppl.create_storage_option(net, "batteries", 1, 2, 8)
    ppl.allow_regulator(net, 1, "regulators")
    ppl.allow_reactive_power(net, 0, 0.95)
    ppl.create_candidate_shunt(net, 1, "shunts")
    ppl.create_candidate_storage(net, 1, "batteries")
    assert_same_study(ppl.load_study(ppl.save_study(net, tmp_path / form)), net)


def village():
    net = pn.create_kerber_landnetz_freileitung_1()
    pp.create_sgens(net, net.load.bus, 0.01)
    return net


def test_alternatives_are_offered_on_request_only_and_only_once():
    ppl.allow_reinforcement(plain := village())
    assert plain.shunt.empty and plain.storage.empty and not plain.ppl_trafo_option.regulated.any()
    flags = dict.fromkeys(["regulators", "shunts", "reactive_power", "storage"], True)
    ppl.allow_reinforcement(net := village(), **flags)
    once = copy.deepcopy(net)
    ppl.allow_reinforcement(net, **flags)
    assert_same_study(net, once)
    busbar, far_end = net.trafo.lv_bus[0], net.line.to_bus.iloc[-1]
    assert net.shunt.bus.tolist() == [far_end] and net.storage.bus.tolist() == [busbar, far_end]
    assert net.ppl_trafo_option.regulated.sum() == len(plain.ppl_trafo_option)
    assert net.line.ppl_regulator_catalogue.count() == 2
    assert (net.sgen.ppl_min_power_factor == 0.95).all()
    for x in net, plain:
        pp.runpp(x, numba=False)
    assert net.res_bus.vm_pu.equals(plain.res_bus.vm_pu)


def test_a_study_that_does_not_weigh_an_offer_says_so():
    ppl.allow_reinforcement(net := village(), shunts=True, storage=True)
    notes = ppl.plan_reconfiguration(net).notes
    assert "On offer, but weighed by plan_expansion only: shunts, batteries." in notes
