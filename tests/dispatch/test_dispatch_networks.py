"""The AC model against pandapower's own optimal power flow and power flow."""

import os
import subprocess
import sys

import pandapower as pp
import pandapower.networks as pn
import pytest
from pytest import approx

import pp_planning as ppl
from tests.dispatch.small_nets import power


def runopp_cost(net):
    pp.runopp(net, numba=False)
    return net.res_cost


@pytest.mark.parametrize("case", [pn.case30, pn.case118])
def test_one_period_agrees_with_runopp(case):
    net = case()
    assert ppl.plan_dispatch(net).total_cost == approx(runopp_cost(net), rel=1e-4)


def test_flags_and_reactive_costs_are_read_as_runopp_reads_them():
    net = pn.case9()
    net.ext_grid["controllable"] = True
    net.gen.loc[0, ["controllable", "p_mw", "vm_pu"]] = False, 120.0, 1.02
    box = {"controllable": True, "min_q_mvar": -10.0, "max_q_mvar": 30.0, "min_p_mw": 0.0}
    sgen = pp.create_sgen(net, 4, 0.0, max_p_mw=30.0, **box)
    pp.create_poly_cost(net, sgen, "sgen", 10.0, cp2_eur_per_mw2=0.4, cq2_eur_per_mvar2=0.01)
    load = pp.create_load(net, 6, 0.0, max_p_mw=25.0, **box)
    pp.create_poly_cost(net, load, "load", -40.0)
    plan = ppl.plan_dispatch(net)
    assert plan.total_cost == approx(runopp_cost(net), rel=1e-5)
    assert power(plan, "gen", 0, "vm_pu") == approx([1.02])
    plan.apply(net)
    optimal_vm_pu = list(net.res_bus.vm_pu)
    pp.runpp(net, numba=False)
    assert list(net.res_bus.vm_pu) == approx(optimal_vm_pu, abs=2e-3)


def test_piecewise_costs_agree_with_runopp():
    net = pn.case9()
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[10, 100, 12.0], [100, 250, 30.0]])
    pp.create_pwl_cost(net, 0, "gen", [[10, 80, 8.0], [80, 300, 25.0]])
    pp.create_pwl_cost(net, 1, "gen", [[10, 60, 15.0], [60, 270, 40.0]])
    assert ppl.plan_dispatch(net).total_cost == approx(runopp_cost(net), rel=1e-5)


@pytest.fixture(scope="module")
def every_element():
    """Switches, both kinds of transformer, wards, an impedance, a DC line and ZIP loads."""
    net = pn.example_multivoltage()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 30.0, 40.0
    net.sgen = net.sgen.assign(
        controllable=True, min_p_mw=0.0, max_p_mw=net.sgen.p_mw, min_q_mvar=-0.01, max_q_mvar=0.01
    )
    net.gen = net.gen.assign(min_p_mw=50.0, max_p_mw=120.0)
    a, b = net.xward.bus
    pp.create_dcline(net, a, b, 2.0, 1.0, 0.1, 1.01, 1.01)
    pp.create_line(net, a, pp.create_bus(net, 110, in_service=False), 5, "184-AL1/30-ST1A 110.0")
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    pp.create_poly_cost(net, 0, "gen", 40.0, cp2_eur_per_mw2=0.05)
    return net


@pytest.mark.parametrize("method", ["ac", "genetic"])
def test_every_kind_of_element_balances(every_element, method):
    # The example is overloaded as it comes, and only the balance matters here.
    limits = {"min_vm_pu": 0.8, "max_loading_percent": 300}
    plan = ppl.plan_dispatch(every_element, method=method, population=20, generations=5, **limits)
    net = plan.to_net()
    pp.runpp(net, numba=False)
    assert power(plan, "ext_grid") == approx(list(net.res_ext_grid.p_mw), abs=1e-3)


def feeder(trafo_loading="current"):
    """Cheap wind behind a cable and a 150° transformer, more than they can carry."""
    net = pp.create_empty_network()
    hv, mv, far = pp.create_buses(net, 3, [110.0, 20.0, 20.0], index=[7, 3, 12])
    pp.create_ext_grid(net, hv, vm_pu=1.03, va_degree=20.0)
    pp.create_transformer(net, hv, mv, "25 MVA 110/20 kV", df=0.8)
    pp.create_line(net, mv, far, 1.0, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=2)
    pp.create_load(net, mv, 2.0, 0.5)
    limits = {"min_p_mw": 0.0, "max_p_mw": 60.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pp.create_sgen(net, far, 0.0, controllable=True, **limits)
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    pp.set_user_pf_options(net, trafo_loading=trafo_loading)
    return net


@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_transformer_limit_binds_as_runpp_measures_it(trafo_loading):
    net = ppl.plan_dispatch(feeder(trafo_loading)).to_net()
    assert net.res_trafo.loading_percent.item() == approx(100.0, abs=1e-3)


def test_line_limit_binds_as_runpp_measures_it():
    net = feeder()
    net.line["max_loading_percent"] = 40.0
    assert ppl.plan_dispatch(net).to_net().res_line.loading_percent.item() == approx(40, abs=1e-3)


def test_voltage_that_cannot_be_held_is_named():
    with pytest.raises(ppl.InfeasibleError, match=r"bus 17 is at 0\.913") as error:
        ppl.plan_dispatch(pn.case33bw(), min_vm_pu=0.95)
    assert set(error.value.violations.kind) == {"undervoltage"}


def test_demand_beyond_voltage_collapse():
    net = feeder()
    net.load["p_mw"] = 2000.0
    with pytest.raises(ppl.InfeasibleError, match="up to 2,000 MW"):
        ppl.plan_dispatch(net)


def test_set_point_beyond_the_limits_is_named():
    with pytest.raises(ppl.InfeasibleError, match=r"ext_grid 0 must hold 1\.03 pu"):
        ppl.plan_dispatch(feeder(), max_vm_pu=1.02)


def test_unsupplied_load_is_not_dropped():
    net = feeder()
    net.trafo["in_service"] = False
    with pytest.raises(ppl.InfeasibleError, match=r"load 0 .* reaches no source"):
        ppl.plan_dispatch(net)


def test_solver_needs_no_path():
    script = (
        "import pyomo.environ as pyo; from pp_planning.core.clock import Clock\n"
        "from pp_planning.solvers.nonlinear import solve_locally\n"
        "m = pyo.ConcreteModel(); m.x = pyo.Var(); m.o = pyo.Objective(expr=pyo.exp(m.x) - 2*m.x)\n"
        "solve_locally(m, 'pounce', Clock(600)); print(m.x.value)"
    )
    run = [sys.executable, "-c", script]
    output = subprocess.check_output(run, env=os.environ | {"PATH": ""}, text=True)
    assert float(output) == approx(0.693147)
