import copy
from itertools import combinations

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_planning as ppl

from .enumeration import holds_limits, is_radial_and_supplied
from .feeders import feeder


def test_case33bw_reaches_the_published_optimum():
    plan = ppl.plan_reconfiguration(pn.case33bw(), "all", time_limit_s=400)
    net = plan.to_net()
    assert list(net.line.index[~net.line.in_service]) == [6, 8, 13, 31, 36]
    assert net.res_line.pl_mw.sum() * 1e3 == pytest.approx(139.55, abs=0.005)
    assert plan.status == "optimal"


def test_without_switches_nothing_moves_and_the_plan_says_why():
    plan = ppl.plan_reconfiguration(pn.case33bw())
    assert plan.switching.empty
    assert any("switchable='all'" in note for note in plan.notes)


def test_only_the_listed_lines_move():
    plan = ppl.plan_reconfiguration(pn.case33bw(), [6, 32])
    assert plan.switching[["line", "action"]].values.tolist() == [[6, "open"], [32, "close"]]


@pytest.mark.parametrize("seed", [0, 1])
def test_two_sources_and_two_levels_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    net = feeder([0, 1, 2, 3, 2], rng.uniform(1, 4, 5), rng.uniform(0.2, 0.9, 5))
    second = pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, second, 1.01)
    pp.create_lines(net, [4, 5], [second, 0], rng.uniform(2, 5, 2), "medium")
    pp.create_sgen(net, 3, 2.0)
    pp.create_switches(net, net.line.from_bus, net.line.index, "l", closed=list(net.line.index < 5))
    levels = [("evening", 6000, 1.0, 0.0), ("noon", 2760, 0.5, 1.0)]

    trial, least = copy.deepcopy(net), np.inf
    for opened in combinations(net.line.index, 2):
        trial.switch["closed"] = ~trial.switch.element.isin(opened)
        mwh = 0.0 if is_radial_and_supplied(trial) else np.inf
        for _, hours, trial.load["scaling"], trial.sgen["scaling"] in levels if mwh == 0 else ():
            mwh += hours * trial.res_line.pl_mw.sum() if holds_limits(trial) else np.inf
        least = min(least, mwh)

    for level in levels:
        ppl.create_load_level(net, *level)
    plan = ppl.plan_reconfiguration(net, loss_cost_per_mwh=80, gap=0)
    assert plan.losses_mwh_per_year == pytest.approx(least, rel=1e-5)
    assert plan.total_cost == pytest.approx(80 * least, rel=1e-5)
