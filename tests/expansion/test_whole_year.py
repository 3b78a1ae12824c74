"""Plans for profiles, under controllers and by phase, against plain pandapower."""

import copy
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DERController, DiscreteTapControl
from pandapower.control.controller.DERController import QModelCosphiPQ
from scipy.optimize import brentq

import pp_planning as ppl

from .enumeration import annuity, holds_limits
from .feeders import INTEREST, LIFETIME, PRICES, TYPES, Study, feeder


def table(columns, freq="h"):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range("2030-06-01", periods=len(frame), freq=freq))


def cheapest(net, lines, holds):
    """The least that must be spent on these lines, by trying every type."""
    net, found = copy.deepcopy(net), []
    for types in product(["thin", *PRICES], repeat=len(lines)):
        cost = sum(
            PRICES.get(x, 0) * net.line.length_km[n] for n, x in zip(lines, types, strict=True)
        )
        found.append((cost, types))
    for cost, types in sorted(found):
        for line, std_type in zip(lines, types, strict=True):
            pp.change_std_type(net, line, std_type)
        if holds(net):
            return cost
    return np.inf


def test_each_feeder_is_built_for_its_own_peak():
    """The third feeder peaks when the net as a whole is at no extreme."""
    net = feeder([0, 0, 0], [1.0, 1.5, 2.0], [1.0, 1.0, 1.0])
    p_mw = np.full((100, 3), 2.0)
    p_mw[10], p_mw[40], p_mw[70] = [9.0, 4.0, 2.0], [0.1, 0.1, 5.5], [0.1, 0.1, 0.1]
    profiles = {("load", "p_mw"): table(p_mw)}
    plan = ppl.plan_expansion(Study(net, [0, 1, 2], levels=[]).planning_net(), profiles=profiles)

    def holds(net):
        return all(holds_limits(net) for net.load["p_mw"] in np.unique(p_mw, axis=0))

    assert plan.investments.cost.sum() == cheapest(net, [0, 1, 2], holds) == 180_000
    assert plan.status == "optimal" and holds(plan.to_net())
    assert plan.validation.steps.ok.all() and "all 100 time steps" in plan.validation.covers
    assert (
        "line 2 at 11" in plan.investments.reason[1] and "06-02 16:00" in plan.investments.reason[1]
    )


@pytest.mark.parametrize("steps", [24, 120])
def test_curtailment_and_energy_are_priced_on_every_step(steps, tmp_path):
    net = feeder([0], [2.0], [0.0], band=0.1)
    pp.create_sgen(net, 1, 1.0)
    sun = 6.0 * np.sin(np.arange(steps) * np.pi / 12).clip(0) * np.linspace(0.8, 1, steps)
    price = np.linspace(10, 30, steps)
    study, a_year = Study(net, [], levels=[]).planning_net(), 8760 / steps / INTEREST
    ppl.allow_curtailment(study, 0, 70.0)
    profiles = {("sgen", "p_mw"): table({0: sun})}
    plan = ppl.plan_expansion(study, profiles=profiles, price_per_mwh=price)

    def solved(p_mw):
        net.sgen["p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return net

    most = brentq(lambda x: solved(x).res_line.loading_percent[0] - 100, 4, 6)
    nodes = np.linspace(0, most, 4)
    imported = np.polyfit(nodes, [solved(x).res_ext_grid.p_mw[0] for x in nodes], 3)
    assert plan.investments.empty
    assert plan.costs["curtailment"] == pytest.approx(
        (sun - most).clip(0).sum() * 70 * a_year, rel=3e-3
    )
    energy = price @ np.polyval(imported, sun.clip(max=most)) * a_year
    assert plan.costs["grid_energy"] == pytest.approx(energy, rel=1e-3)
    reopened = ppl.load_plan(plan.save(tmp_path, report=False))
    assert reopened.profiles()["sgen", "p_mw"][0].to_numpy() == pytest.approx(
        sun.clip(max=most), rel=1e-3
    )
    assert ppl.validate(reopened.to_net(), reopened.profiles()).ok
    assert not ppl.validate(reopened.to_net(), profiles).ok


def test_reconfiguration_weighs_the_steps_by_their_losses():
    net = feeder([0, 1, 0], [2.0, 2.0, 2.0], [1.0, 1.0, 1.0])
    pp.create_line(net, 2, 3, 2.0, "thin", in_service=False)
    p_mw = np.where(np.arange(60)[:, None] < 50, [2.0, 1.0, 0.2], [0.2, 1.0, 2.5])
    plan = ppl.plan_reconfiguration(net, "all", profiles={("load", "p_mw"): table(p_mw)})
    losses = []
    for opened in net.line.index:
        net.line["in_service"], mwh = net.line.index != opened, 0.0
        for net.load["p_mw"], hours in (p_mw[0], 50), (p_mw[-1], 10):
            mwh += hours * net.res_line.pl_mw.sum() if holds_limits(net) else np.inf
        losses.append(mwh)
    assert plan.losses_mwh_per_year == pytest.approx(min(losses) * 8760 / 60, rel=1e-5)
    assert list(plan.to_net().line.in_service) == [n != np.argmin(losses) for n in range(4)]


def substation(load_mw, km, sn_mva=25):
    net = feeder([0, 1], [km, km], [0.0, load_mw])
    net.ext_grid["bus"] = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer(net, 3, 0, "25 MVA 110/20 kV")
    net.trafo["sn_mva"] = float(sn_mva)
    return net


def holds_under_control(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, run_control=True)
    return holds_limits(net)


@pytest.mark.parametrize(
    ("controller", "km", "saves"),
    [
        (lambda net: DiscreteTapControl(net, 0, 1.025, 1.045), 4.5, True),
        (lambda net: ContinuousTapControl(net, 0, 1.04), 4.5, True),
        (lambda net: DiscreteTapControl(net, 0, 0.955, 0.975), 2.0, False),
        (lambda net: ContinuousTapControl(net, 0, 0.97), 2.0, False),
    ],
)
def test_a_controller_saves_a_cable_or_makes_one_necessary(controller, km, saves):
    net = substation(3.0, km)
    controller(net)
    study = Study(net, [0, 1]).planning_net()
    plan = ppl.plan_expansion(study, run_control=True)
    spent, without = plan.investments.cost.sum(), cheapest(net, [0, 1], holds_limits)
    assert spent == cheapest(net, [0, 1], holds_under_control)
    assert (spent, without > 0) == (0, True) if saves else (without, spent > 0) == (0, True)
    plan.apply(study)
    assert holds_under_control(study) and holds_under_control(plan.to_net())
    assert plan.taps.empty and "controllers acting" in plan.validation.covers


def test_a_controller_follows_its_transformer_when_that_is_replaced():
    net = substation(3.0, 4.5, sn_mva=2)
    DiscreteTapControl(net, 0, 1.025, 1.045)
    study = Study(net, [0, 1]).planning_net()
    ppl.create_trafo_option(study, "trafos", "40 MVA 110/20 kV", 1000)
    ppl.allow_upgrade(study, "trafo", 0, "trafos")
    plan = ppl.plan_expansion(study, run_control=True)
    assert list(plan.investments.option) == ["40 MVA 110/20 kV"]
    assert 1.025 < plan.to_net().res_bus.vm_pu[0] < 1.045


def test_an_inverters_controller_is_heeded():
    net = feeder([0, 1], [5.0, 5.0], [0.0, 0.0])
    pp.create_sgen(net, 2, 3.9, sn_mva=5.0)
    study = Study(net, [0, 1]).planning_net()
    for x in net, study:
        DERController(x, [0], q_model=QModelCosphiPQ(cosphi=-0.9))
    plan = ppl.plan_expansion(study, run_control=True)
    spent = cheapest(net, [0, 1], holds_under_control)
    assert 0 < plan.investments.cost.sum() == spent < cheapest(net, [0, 1], holds_limits)


def unequal_feeder(r0_by_r, source_pu, p_mw):
    net = feeder([0, 1], [3.0, 2.0], [0.0, 0.0])
    net.ext_grid["vm_pu"] = source_pu
    zero = {
        x: {
            "r0_ohm_per_km": r0_by_r * data["r_ohm_per_km"],
            "x0_ohm_per_km": 1.0,
            "c0_nf_per_km": 0.0,
        }
        for x, data in TYPES.items()
    }
    for name, data in zero.items():
        net.std_types["line"][name] = net.std_types["line"][name] | data
    net.line[list(zero["thin"])] = list(zero["thin"].values())
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1e4, 0.1, 1.0, 0.1
    pp.create_asymmetric_load(net, 2, *p_mw)
    return net


def holds_on_each_phase(net):
    pp.runpp_3ph(net, numba=False)
    vm_pu, loading = net.res_bus_3ph.filter(like="vm_"), net.res_line_3ph.loading_percent
    is_even = net.res_bus_3ph.unbalance_percent.max() <= 2
    return (abs(vm_pu - 1) <= 0.05).all(axis=None) and loading.max() <= 100 and is_even


@pytest.mark.parametrize(
    "r0_by_r, source_pu, p_mw",
    [
        pytest.param(3, 1.0, (1.4, 0.3, 0.2), id="one phase sinks"),
        pytest.param(8, 1.03, (0.6, 0.0, 0.0), id="the idle phases rise"),
        pytest.param(3, 1.02, (0.4, 0.4, -0.8), id="the phases cancel out"),
    ],
)
def test_the_worst_phase_decides(r0_by_r, source_pu, p_mw):
    net = unequal_feeder(r0_by_r, source_pu, p_mw)
    study = Study(net, [0, 1]).planning_net()
    assert ppl.plan_expansion(study, unbalanced=False).investments.empty
    plan = ppl.plan_expansion(study)
    assert 0 < plan.investments.cost.sum() == cheapest(net, [0, 1], holds_on_each_phase)
    assert holds_on_each_phase(plan.to_net())
    assert plan.investments.reason.str.contains("on its worst phase").all()
    assert plan.total_cost == pytest.approx(
        annuity(plan.investments.cost.sum(), LIFETIME, INTEREST) / INTEREST / (1 + INTEREST)
    )


def test_a_phase_that_no_conductor_mends_is_named():
    net = unequal_feeder(8, 1.04, (1.0, 0.0, 0.0))
    assert cheapest(net, [0, 1], holds_on_each_phase) == np.inf
    with pytest.raises(ppl.InfeasibleError, match=r"above 1.05 pu \(phase b\)") as error:
        ppl.plan_expansion(Study(net, [0, 1]).planning_net(), unbalanced=True)
    assert not error.value.proved


def test_what_does_not_go_together_is_named():
    net = Study(feeder([0], [1.0], [1.0])).planning_net()
    profiles = {("load", "p_mw"): table({0: [1.0, 2.0]})}
    for keywords, words in (
        ({"price_per_mwh": 50}, "goes with profiles"),
        ({"profiles": profiles, "price_per_mwh": [1, 2, 3]}, "3 values for 2 time steps"),
        ({"profiles": profiles, "physics": "published"}, "knows no profiles"),
        ({"max_saidi_h": 2}, "set_failure_rate"),
        ({"unbalanced": True}, "r0_ohm_per_km"),
    ):
        with pytest.raises(ppl.InputError, match=words):
            ppl.plan_expansion(net, **keywords)
