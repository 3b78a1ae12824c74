"""Nets as people have them, solvers that do not suit, and searches that are cut short."""

import signal

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_planning as ppl
from pp_planning.solvers import nonlinear
from pp_planning.studies.dispatch import planning
from tests.dispatch.small_nets import one_bus, power

_LINE = {"r_ohm_per_km": 1.0, "x_ohm_per_km": 2.0, "c_nf_per_km": 0.0, "max_i_ka": 1.0}


def two_buses(**line):
    """The load of 100 MW and gen 0, which is free of charge, are a line away from the grid."""
    net = one_bus()
    net.load["bus"] = net.gen["bus"] = pp.create_bus(net, 110.0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, **_LINE | line)
    return net


def test_assumed_limits_are_noted():
    net = two_buses()
    pp.create_line_from_parameters(net, 0, 1, 1.0, **_LINE, max_loading_percent=80.0)
    net.bus["max_vm_pu"] = [1.05, np.nan]
    notes = "\n".join(ppl.plan_dispatch(net).notes)
    assert "held to 100 % of their rating: line 0." in notes
    assert "held to 0.9 pu: bus 0, bus 1." in notes
    assert "held to 1.1 pu: bus 1." in notes
    given = ppl.plan_dispatch(net, max_loading_percent=90, min_vm_pu=0.9, max_vm_pu=1.1)
    assert "held to" not in "\n".join(given.notes)


def test_demand_beyond_the_units_is_no_proof_where_the_grid_gives_power():
    net = one_bus()
    net.ext_grid["max_p_mw"] = 15.0
    pp.create_shunt(net, 0, q_mvar=0.0, p_mw=-10.0)
    assert power(ppl.plan_dispatch(net), "ext_grid") == approx([100 - 80 - 10], abs=1e-4)


def test_an_infinite_reactive_limit_does_not_hide_the_other():
    net = two_buses()
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = 50.0, np.inf
    schedule = ppl.plan_dispatch(net).schedule.assign(vm_pu=1.0)
    found = ppl.check_dispatch(net, schedule).validation.violations.set_index("kind")
    net.gen["p_mw"], net.gen["max_q_mvar"] = 80.0, np.nan
    pp.runpp(net, numba=False)
    assert found.value["reactive_power"] == approx(net.res_gen.q_mvar[0], abs=1e-3)


@pytest.mark.parametrize(
    "options", [{"tolerance_mva": 0.1}, {"distributed_slack": True}, {"enforce_p_lims": True}]
)
def test_harmless_options_and_odd_data_change_nothing(options):
    net = two_buses()
    ppl.create_load_level(net, "now", 1.0)
    ppl.set_level_limits(net, "gen", 0, "now", max_p_mw=85.5)
    net.gen = net.gen.astype({"p_mw": "Int64", "vm_pu": "Int64"})
    net.load = net.load.astype({"p_mw": object})
    pp.create_poly_cost(net, pp.create_gen(net, 1, 1.0, in_service=False), "gen", np.nan)
    pp.set_user_pf_options(net, **options)
    assert power(ppl.plan_dispatch(net), "gen") == approx([85.5], abs=1e-4)


@pytest.mark.parametrize("solver", ["cplex_direct", "appsi_gurobi", "gurobi_persistent", "mindtpy"])
def test_a_solver_that_does_not_suit_is_refused(solver):
    with pytest.raises(ppl.InputError, match="'pounce' can"):
        ppl.plan_dispatch(one_bus(), solver=solver)


def test_gurobi_solves_the_ac_model():
    pytest.importorskip("gurobipy")
    assert ppl.plan_dispatch(one_bus(), solver="gurobi").total_cost == approx(20 * 50, rel=1e-5)


def test_a_solvers_own_error_is_a_planning_error(monkeypatch):
    def fail(*_):
        raise RuntimeError("no licence")

    monkeypatch.setattr(nonlinear, "_solve", fail)
    net = one_bus()
    ppl.create_emission_curve(net, "ext_grid", 0, "NOx", e1=1.0)
    with pytest.raises(ppl.PlanningError, match="'pounce' failed: no licence"):
        ppl.plan_dispatch(net, max_emission_t=25.0)


def test_a_valid_net_has_a_plan_when_the_time_runs_out(monkeypatch):
    def too_slow(problem, solver, clock):
        raise clock.out_of_time()

    monkeypatch.setattr(planning, "optimise", too_slow)
    net = two_buses()
    net.gen["p_mw"] = 70.0
    with pytest.warns(ppl.PlanningWarning, match="not optimised"):
        plan = ppl.plan_dispatch(net)
    pp.runpp(net, numba=False)
    assert plan.total_cost == approx(50 * net.res_ext_grid.p_mw[0])
    assert plan.validation.ok
    assert "not optimised" in plan.notes[0]


def test_ctrl_c_does_not_wait_for_the_solver(monkeypatch):
    def interrupted(*_):
        signal.raise_signal(signal.SIGINT)
        pytest.fail("the solver ran on")

    monkeypatch.setattr(nonlinear, "_solve", interrupted)
    with pytest.warns(ppl.PlanningWarning, match="not optimised"):
        plan = ppl.plan_dispatch(one_bus())
    assert any("interrupted" in note for note in plan.notes)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_voltage_limit_is_drawn_across_only_if_all_buses_share_it():
    net = two_buses()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.92, [1.02, 1.08]
    for axes in ppl.plan_dispatch(net).plot("voltage_profile").axes:
        assert [line.get_ydata()[0] for line in axes.lines] == [0.92]
        assert axes.collections[-1].get_offsets()[:, 1].tolist() == [1.02, 1.08]
