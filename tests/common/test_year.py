"""Every time step, and controllers, against a loop of `runpp`."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.control.controller.DERController import (
    PQAreaSTATCOM,
    QModelConstQ,
    QModelCosphiPCurve,
    QModelQVCurve,
)
from pandapower.timeseries import DFData

import pp_planning as ppl
from pp_planning.inputs.profiles import step_hours
from pp_planning.results.storage import _pack, _unpack, plain
from pp_planning.validation import batch_flow
from pp_planning.validation.controllers import tap_controllers, unplannable_controllers
from pp_planning.validation.steps import StepFlow

from .every_element import CABLE, every_element

pytestmark = pytest.mark.filterwarnings("ignore::pp_planning.PlanningWarning")


def _feeder():
    net = pp.create_empty_network()
    hv, busbar, middle, end = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20))
    pp.create_ext_grid(net, hv)
    pp.create_transformer(net, hv, busbar, "25 MVA 110/20 kV")
    pp.create_lines(net, [busbar, middle], [middle, end], 8, CABLE)
    pp.create_load(net, middle, 4, 1, index=7, scaling=0.5)
    pp.create_sgens(net, [middle, end], 1, sn_mva=8)
    return net


FEEDER = _feeder()
TIMES = pd.date_range("2030-06-01", periods=4, freq="30min")
PROFILES = {
    ("load", "p_mw"): pd.DataFrame({7: [4, 28, 2, 26.0]}, TIMES),
    ("sgen", "p_mw"): pd.DataFrame({1: [0, 0, 7.9, 0]}, TIMES),
}


@pytest.fixture
def net():
    return copy.deepcopy(FEEDER)


def solved_steps(net, profiles, **options):
    for label in next(iter(profiles.values())).index:
        step = copy.deepcopy(net)
        for (element, column), table in profiles.items():
            step[element].loc[table.columns, column] = table.loc[label]
        pp.runpp(step, numba=False, **options)
        yield step


def assert_batch_agrees(net, profiles, run_control=False):
    flow = StepFlow(net, profiles, run_control=run_control)
    flows = flow.solve(np.arange(flow.count), retry=False).flows
    assert flow.is_batched
    for n, step in enumerate(solved_steps(net, profiles, run_control=run_control)):
        np.testing.assert_allclose(flows.vm_pu[:, n], step.res_bus.vm_pu, atol=2e-7)
        trafos = flows.loading_percent[len(net.line) :][: len(net.trafo), n]
        np.testing.assert_allclose(trafos, step.res_trafo.loading_percent, atol=1e-3)


def test_every_kind_of_profile():
    net, rng = every_element(), np.random.default_rng(0)
    ranges = {
        ("load", "p_mw", 5): (0, 5),
        ("load", "scaling", 5): (0.5, 1),
        ("sgen", "q_mvar", 3): (-1, 1),
        ("storage", "p_mw", 0): (-1, 1),
        ("asymmetric_load", "p_b_mw", 0): (0, 0.1),
        ("gen", "p_mw", 0): (0, 3),
        ("gen", "vm_pu", 0): (0.99, 1.01),
        ("ext_grid", "vm_pu", 3): (1, 1.03),
        ("ext_grid", "va_degree", 50): (0, 5),
        ("trafo", "tap_pos", 1): (-2, 2),
        ("trafo3w", "tap_pos", 6): (-3, 3),
    }
    net.ext_grid.index = [50, 3]
    net.trafo.tap_pos, net.trafo3w.tap_pos = net.trafo.tap_pos * 1.0, net.trafo3w.tap_pos * 1.0
    profiles = {x[:2]: pd.DataFrame({x[2]: rng.uniform(*y, 3)}) for x, y in ranges.items()}
    assert_batch_agrees(net, profiles)


def test_hours_worst_values_and_losses(net, monkeypatch):
    monkeypatch.setattr(batch_flow, "_CHUNK_CELLS", 1)
    times = pd.date_range("2030-06-01", periods=12, freq="30min")
    profiles = {
        key: pd.concat([x * 0.1, x, x * 0.1]).set_axis(times) for key, x in PROFILES.items()
    }
    steps = list(solved_steps(net, {key: x.iloc[:8] for key, x in profiles.items()}))
    steps += steps[:4]
    validation = ppl.validate(net, profiles=profiles)
    loading = [x.res_line.loading_percent[0] for x in steps]
    row = validation.violations.set_index("kind").loc["overload"]
    assert (row["index"], row.level, row.hours) == (0, times[5], 1.0)
    assert row.value == pytest.approx(max(loading))
    assert list(validation.steps.ok) == [x <= 100 for x in loading]
    losses = sum(x.res_line.pl_mw.sum() + x.res_trafo.pl_mw.sum() for x in steps) / 2
    assert validation.losses_mwh == pytest.approx(losses)
    imports = [x.res_ext_grid.p_mw[0] for x in steps]
    np.testing.assert_allclose(validation.steps.import_mw, imports, atol=1e-6)
    assert "all 12 time steps (6 h)" in repr(validation) and "fails for 1 h" in repr(validation)
    assert pp.toolbox.nets_equal(net, FEEDER)


def test_a_step_without_a_solution_and_an_idle_load_without_supply(net):
    pp.create_load(net, pp.create_bus(net, 20), 0, index=8)
    validation = ppl.validate(net, {("load", "p_mw"): pd.DataFrame({7: [1, 900], 8: [0, 1]})})
    found = validation.violations.set_index("kind")
    assert (found.level["not_converged"], found.hours["not_converged"]) == (1, 4380)
    assert found["index"]["unsupplied"] == 8
    assert not validation.converged and np.isnan(validation.losses_mwh)


def test_runpp_solves_what_the_batch_cannot(net):
    pp.create_dcline(net, 1, 3, 1, 1, 0, 1, 1)
    net.dcline["vm_from_pu"] = 0.99
    (chunk,) = StepFlow(net, PROFILES).chunks()
    expected = [x.res_bus.vm_pu for x in solved_steps(net, PROFILES)]
    np.testing.assert_allclose(chunk.flows.vm_pu.T, expected, atol=1e-7)


def test_runpp_has_the_last_word(net, monkeypatch):
    solve = batch_flow.SwitchState.solve

    def too_hopeful(*arguments):
        flows = solve(*arguments)
        return replace(flows, loading_percent=flows.loading_percent / 2)

    monkeypatch.setattr(batch_flow.SwitchState, "solve", too_hopeful)
    with pytest.warns(ppl.PlanningWarning, match="does not confirm"):
        assert list(ppl.validate(net, PROFILES).steps.ok) == [True, False, True, False]


CURVE = QModelQVCurve({"vm_points_pu": [0.97, 1.03], "q_points_pu": [0.3, -0.3]})
COS_PHI = QModelCosphiPCurve({"p_points_pu": [0, 0.5, 1], "cosphi_points": [1, 1, -0.9]})
CONTROLLERS = {
    "discrete": lambda net: control.DiscreteTapControl(net, 0, 1.02, 1.04),
    "at its end": lambda net: (
        net.trafo.update({"tap_min": [-2]}),
        control.DiscreteTapControl(net, [0], 1.15, 1.2),
    ),
    "continuous": lambda net: control.ContinuousTapControl(net, 0, 1.03),
    "Q(V) and a tap": lambda net: (
        control.DERController(net, [0, 1], q_model=CURVE, max_q_error=0.01),
        control.DiscreteTapControl(net, 0, 1.0, 1.02, level=1),
    ),
    "saturated": lambda net: (
        control.DERController(net, 1, q_model=COS_PHI, saturate_sn_mva=8, damping_coef=1),
        control.DERController(
            net, 0, q_model=QModelConstQ(0.9), pqv_area=PQAreaSTATCOM(-0.2, 0.2), damping_coef=1
        ),
    ),
}


@pytest.mark.parametrize("name", CONTROLLERS)
def test_controllers_act_in_the_batch(net, name):
    CONTROLLERS[name](net)
    assert_batch_agrees(net, {key: x.iloc[1:3] for key, x in PROFILES.items()}, run_control=True)


def test_a_controller_mends_the_voltage_unless_turned_off(net):
    net.load.p_mw = 20.0
    control.DiscreteTapControl(net, 0, 1.02, 1.04)
    control.ConstControl(net, "load", "p_mw", 7, "x", DFData(pd.DataFrame({"x": [900.0]})))
    off, on = (ppl.validate(net, False, min_vm_pu=0.98, run_control=x) for x in (False, None))
    assert not off.ok and "controllers off" in off.covers
    assert on.ok and "controllers acting" in on.covers
    assert net.trafo.tap_pos[0] == 0


def test_a_controller_that_hunts_is_named(net):
    control.ConstControl(net, "sgen", "p_mw", 0)
    control.DiscreteTapControl(net, 0, 0.996, 1.004)
    profiles = {("ext_grid", "vm_pu"): pd.DataFrame({0: [1.003, 1.01]})}
    net.ext_grid.vm_pu = 1.01
    with pytest.raises(control.ControllerNotConverged):
        pp.runpp(copy.deepcopy(net), run_control=True, numba=False)
    validation = ppl.validate(net, profiles, run_control=True)
    (row,) = validation.violations.to_dict("records")
    assert (row["kind"], row["index"], row["level"], row["hours"]) == ("hunting", 1, 1, 4380)
    assert "DiscreteTapControl of trafo 0" in repr(validation)


def test_reading_controllers(net):
    control.ContinuousTapControl(net, 0, 1.02, tol=0.01)
    (tap,) = tap_controllers(net)
    assert (tap.element, tap.index, tap.bus, tap.continuous) == ("trafo", 0, 1, True)
    assert (tap.low, tap.high) == pytest.approx((1.02 / 1.01, 1.02 / 0.99))
    assert unplannable_controllers(net) == []
    control.DiscreteShuntController(net, pp.create_shunt(net, 3, -1, max_step=3), 1.0)
    net.trafo.tap_changer_type = None
    assert [x.index for x in unplannable_controllers(net)] == [1, 0]
    net.trafo.index = [5]
    with pytest.raises(ppl.InputError, match="controller 0: the net has no trafo 0"):
        ppl.validate(net, run_control=True)


def test_profiles_of_a_net(net):
    with pytest.raises(ppl.InputError, match="has no profiles"):
        ppl.profiles_of(net)
    clock = ["30.10.2016 01:00", "30.10.2016 02:00", "30.10.2016 02:00", "30.10.2016 03:00"]
    net["profiles"] = {"load": pd.DataFrame({"time": clock, "H0_pload": 0.5, "H0_qload": 0.25})}
    net.load["profile"] = "H0"
    source = DFData(pd.DataFrame({"pv": [0, 1, 2, 3.0]}))
    control.ConstControl(net, "sgen", "p_mw", [0, 1], "pv", source, scale_factor=2)
    profiles = ppl.profiles_of(net)
    assert {key: x.iloc[-1].to_dict() for key, x in profiles.items()} == {
        ("load", "p_mw"): {7: 2},
        ("load", "q_mvar"): {7: 0.25},
        ("sgen", "p_mw"): {0: 6, 1: 6},
    }
    assert list(step_hours(profiles)) == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ({}, "above 0"),
        ({("line", "df"): pd.DataFrame({0: [1]})}, "the keys can be"),
        ({("load", "p_mw"): pd.DataFrame({0: [1]})}, "no such load"),
        ({("load", "p_mw"): pd.DataFrame({7: [1, None]})}, "finite"),
        ({("load", "p_mw"): pd.DataFrame({7: 1}, TIMES[[0, 0]])}, "stands twice"),
        ({("load", "p_mw"): pd.DataFrame({7: 1}, TIMES[::-1])}, "must rise"),
    ],
)
def test_bad_profiles(profiles, message):
    with pytest.raises(ppl.InputError, match=message):
        ppl.validate(FEEDER, profiles)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_merged_verdicts_are_saved_with_their_steps(zone):
    year = ppl.validate(FEEDER, {key: x.tz_localize(zone) for key, x in PROFILES.items()})
    both = ppl.Validation.merged([ppl.validate(FEEDER), year])
    assert both.covers.startswith("Covers all 4 time steps (2 h) and 1 snapshot,")
    assert len(both.violations) == len(year.violations) > 0
    again = ppl.Validation(**{name: _unpack(plain(_pack(x))) for name, x in vars(both).items()})
    pd.testing.assert_frame_equal(again.steps, year.steps)
    assert repr(again) == repr(both)
