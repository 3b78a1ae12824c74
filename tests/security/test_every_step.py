"""Every step, after every outage and with taps carried on, against plain pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import pp_planning as ppl
from pp_planning.inputs.limits import Limits
from pp_planning.validation.margins import LimitList
from pp_planning.validation.step_bounds import StepBounds
from pp_planning.validation.steps import StepFlow

from .rings import feeders, holds


def regulated(control, *band):
    net = pp.create_empty_network()
    grid, busbar, far = pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, busbar, "25 MVA 110/20 kV")
    pp.create_line(net, busbar, far, 12, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [busbar, far], 0.0)
    control(net, 0, *band)
    return net


@pytest.mark.parametrize("control", [(DiscreteTapControl, 0.99, 1.03), (ContinuousTapControl, 1.0)])
def test_taps_stay_where_the_step_before_left_them(control):
    net, p_mw = regulated(*control), np.random.default_rng(0).random((16, 2)) * [18, 3]
    profiles = {("load", "p_mw"): pd.DataFrame(p_mw), ("load", "q_mvar"): pd.DataFrame(p_mw / 2)}
    found, lowest = ppl.validate(net, profiles).steps.min_vm_pu, []
    for row in p_mw:
        net.load["p_mw"], net.load["q_mvar"] = row, row / 2
        pp.runpp(net, run_control=True, numba=False)
        lowest.append(net.res_bus.vm_pu.min())
    assert found.tolist() == pytest.approx(lowest, abs=1e-5)


def daily(rng, steps, loads):
    wave = 0.6 + 0.4 * np.sin(np.arange(steps)[:, None] / 15 + rng.random(loads))
    return pd.DataFrame(wave * rng.uniform(0.85, 1.0, (steps, loads)))


@pytest.mark.parametrize("seed", range(4))
def test_a_bound_clears_no_step_that_fails(seed):
    rng, net = np.random.default_rng(seed), feeders([[1, 1, 1], [1, 1]], [(3, 5)])
    profiles = {("load", "p_mw"): daily(rng, 3000, 5) * rng.uniform(2.2, 3.0, 5) - seed % 2}
    flow, limits = StepFlow(net, profiles), LimitList(net, Limits(0.975, 1.05, None))

    def excess(flows):
        return limits.excess(limits.values(flows)).max(axis=0)

    right = np.concatenate([excess(x.flows) for x in flow.chunks()])
    doubtful = StepBounds(flow).in_doubt(np.arange(3000), excess, worst=True)
    assert {*np.flatnonzero(right > 0), right.argmax()} <= set(doubtful)
    assert len(doubtful) < (right > 0).sum() + 1000


def ring_with_one_bad_step():
    """No line has its own peak in the one step that is too much for the ring's end."""
    net, p_mw = feeders([[1], [1]], [(1, 2)]), daily(np.random.default_rng(0), 800, 2)
    p_mw.loc[100], p_mw.loc[200], p_mw.loc[300] = [5.0, 0.5], [0.5, 5.0], [3.8, 3.8]
    after = copy.deepcopy(net)
    after.switch["closed"], after.line.loc[0, "in_service"] = True, False
    for step, is_light in (100, True), (300, False):
        after.load["p_mw"] = p_mw.loc[step]
        assert holds(after) == is_light
    return net, {("load", "p_mw"): p_mw}


def test_an_outage_is_checked_in_the_one_step_in_which_it_fails():
    net, profiles = ring_with_one_bad_step()
    assert set(ppl.check_outages(net, profiles=profiles).violations.level) == {300}


def test_a_plan_outlasts_a_fault_in_that_step_too():
    net, profiles = ring_with_one_bad_step()
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net, profiles=profiles, n_minus_1=True)
    after = plan.to_net()
    after.switch["closed"], after.load["p_mw"] = True, profiles["load", "p_mw"].loc[300]
    after.line.loc[0, "in_service"] = False
    assert holds(after) and "heaviest" not in plan.validation.covers


def test_a_capacity_holds_in_a_step_that_is_tightest_for_no_limit(monkeypatch):
    monkeypatch.setattr("pp_planning.hosting.search._MOST_PAIRS", 0)
    monkeypatch.setattr("pp_planning.hosting.search._STEPS_PER_LIMIT", 1)
    net, p_mw = feeders([[1, 1, 1]], []), daily(np.random.default_rng(1), 700, 3)
    keywords = {"profiles": {("load", "p_mw"): p_mw}, "min_vm_pu": 0.98}
    for bus, capacity in ppl.hosting_capacity(net, [1, 3], "load", **keywords).p_mw.items():
        for factor, fits in (1.0, True), (1.01, False):
            pp.create_load(more := copy.deepcopy(net), bus, factor * capacity)
            assert ppl.validate(more, **keywords).ok == fits


def test_a_broken_limit_stops_only_what_makes_it_worse():
    net = feeders([[8], [1]], [])
    table = ppl.hosting_capacity(net, [1, 2], "load")
    assert table.p_mw[1] < 1e-3 and table.already_broken.all()
    assert set(table.broken_limit) == {"overload of line 0"}
    pp.create_load(net, 2, table.p_mw[2])
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent[1] == pytest.approx(100, abs=0.02)


def test_a_generator_raises_no_voltage_by_more_than_is_allowed():
    net = feeders([[1, 1]], [])
    row = ppl.hosting_capacity(net, 2, max_voltage_rise=0.01).loc[2]
    pp.runpp(net, numba=False)
    before = net.res_bus.vm_pu.copy()
    pp.create_sgen(net, 2, row.p_mw)
    pp.runpp(net, numba=False)
    assert (net.res_bus.vm_pu - before).max() == pytest.approx(0.01, rel=2e-4)
    assert row.kind == "voltage_rise"


def test_a_balanced_net_behind_a_delta_winding_has_runpps_voltage_on_each_phase():
    net = pp.create_empty_network()
    grid, busbar, far = pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, grid, s_sc_max_mva=2000, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    pp.create_transformer(net, grid, busbar, "25 MVA 110/20 kV")
    pp.create_line(net, busbar, far, 5, "NA2XS2Y 1x95 RM/25 12/20 kV")
    net.trafo["vector_group"] = "Yd"
    net.line = net.line.assign(r0_ohm_per_km=0.8, x0_ohm_per_km=0.4, c0_nf_per_km=0.0)
    pp.create_load(net, far, 5.0, 1.0)
    found = ppl.validate(net, unbalanced=True)
    pp.runpp(net, numba=False)
    assert found.summary.min_phase_vm_pu[0] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-4)


def unequal_ring(seed):
    """Two feeders and a tie, with a single-phase load at each bus that varies over four steps."""
    rng, zero = np.random.default_rng(seed), {"r0_ohm_per_km": 1.0, "x0_ohm_per_km": 0.5}
    net = feeders([[0.3, 0.3], [0.3]], [(2, 3)], c0_nf_per_km=100.0, **zero)
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1e4, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    for bus in 1, 2, 3:
        pp.create_asymmetric_load(net, bus)
    on_phase, p_mw = rng.integers(2, size=3), rng.uniform(0.1, 1.25, (4, 3))
    columns = enumerate(("p_a_mw", "p_b_mw"))
    return net, {("asymmetric_load", x): pd.DataFrame(p_mw * (on_phase == n)) for n, x in columns}


def fails_on_a_phase(net, profiles, line):
    """A ring has one way to supply all after a fault."""
    net = copy.deepcopy(net)
    net.switch["closed"], net.line.loc[line, "in_service"] = True, False
    for step in range(4):
        for (_, column), table in profiles.items():
            net.asymmetric_load[column] = table.loc[step]
        pp.runpp_3ph(net, numba=False)
        if net.res_line_3ph.loading_percent.max() > 100:
            return True
    return False


def test_each_outage_in_each_step_on_each_phase_is_as_runpp_3ph_has_it():
    verdicts = []
    for net, profiles in map(unequal_ring, range(3)):
        lines = [("line", x) for x in range(3)]
        found = set(ppl.check_outages(net, lines, profiles=profiles).violations["index"])
        verdicts += [(x in found, fails_on_a_phase(net, profiles, x)) for x in range(3)]
    assert set(verdicts) == {(True, True), (False, False)}


def test_feeders_of_one_stiff_source_have_the_capacities_that_they_have_together(monkeypatch):
    net = feeders([[1, 1, 1], [2, 0.5], [0.2]], [(3, 5)])
    together = ppl.hosting_capacity(net)
    monkeypatch.setattr("pp_planning.hosting.capacity._FEW_BUSES", 1)
    pd.testing.assert_frame_equal(ppl.hosting_capacity(net), together, rtol=1e-3)
