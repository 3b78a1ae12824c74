"""The genetic algorithm."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pytest import approx

import pp_planning as ppl
from pp_planning.studies.dispatch.batch_flow import BatchFlow
from pp_planning.studies.dispatch.chromosome import Encoding
from pp_planning.studies.dispatch.genetic import roulette_scores
from pp_planning.studies.dispatch.problem import read_problem
from tests.dispatch.small_nets import one_bus, power, with_gas

SMALL = {"method": "genetic", "population": 40, "generations": 25}


def test_wheel_is_as_published():
    assert list(roulette_scores(4)) == [100, 58, 29, 11]


def test_batched_power_flows_agree_with_runpp_even_near_collapse():
    settings = {"weight": 1.0, "contract": "billed", "emission_cost_per_t": 0.0, "stage": None}
    problem = read_problem(ppl.networks.dispatch15(), settings | {"max_emission_t": {}})
    encoding = Encoding(problem)
    population = encoding.first_population(150, np.random.default_rng(0))
    schedules, voltage = BatchFlow(problem).run(encoding.decode(population))
    lowest = abs(voltage).min(axis=2)

    def runpp(individual, period):
        net = problem.nets[period]
        net.sgen["p_mw"] = schedules.p_mw[individual, period, 1:]
        net.sgen["q_mvar"] = schedules.q_mvar[individual, period, 1:]
        pp.runpp(net, numba=False)
        return net

    weakest = np.unravel_index(np.nanargmin(lowest), lowest.shape)
    net = runpp(*weakest)
    assert abs(voltage[weakest]) == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5)
    assert schedules.p_mw[weakest][0] == approx(net.res_ext_grid.p_mw.item(), abs=1e-3)
    for unsolved in np.argwhere(np.isnan(lowest)):
        with pytest.raises(pp.LoadflowNotConverged):
            runpp(*unsolved)


def test_short_run_burns_the_take_and_nears_the_reference():
    plan = ppl.plan_dispatch(ppl.networks.dispatch15(), contract="enforced", **SMALL)
    assert plan.gas_burnt == approx(50_000, abs=0.05)
    assert 244_421 < plan.total_cost < 244_421 * 1.01


def test_seed_decides():
    net = one_bus([100.0, 60.0])
    pp.create_poly_cost(net, 0, "gen", 20.0, cp2_eur_per_mw2=0.5)
    first, again, other = (ppl.plan_dispatch(net, seed=seed, **SMALL) for seed in (1, 1, 2))
    assert power(first, "gen") == power(again, "gen") != power(other, "gen")
    assert first.total_cost == approx(2 * (20 * 30 + 0.5 * 30**2) + 100 * 50, rel=1e-2)


def test_voltages_are_bred_too():
    net = pn.case9()
    plan = ppl.plan_dispatch(net, **SMALL)
    pp.runopp(net, numba=False)
    assert plan.total_cost == approx(net.res_cost, rel=2e-3)


def test_take_of_the_slack_is_met():
    net = one_bus()
    ppl.create_fuel_contract(net, "oil", 1.0, min_take=45.0)
    ppl.create_heat_rate_curve(net, "ext_grid", 0, "oil", h1=1.0)
    assert power(ppl.plan_dispatch(net, contract="enforced", **SMALL), "gen") == approx([55.0])


def test_no_valid_schedule_is_an_error():
    net = with_gas(one_bus([50.0]), 6.0, min_take=700.0)
    with pytest.raises(ppl.InfeasibleError, match="found no schedule within the limits"):
        ppl.plan_dispatch(net, contract="enforced", **SMALL)


def test_genes_need_a_range():
    net = one_bus()
    net.gen["max_p_mw"] = float("nan")
    with pytest.raises(ppl.InputError, match="gen 0: the genetic method needs min_p_mw"):
        ppl.plan_dispatch(net, **SMALL)


def test_interrupt_returns_the_best_so_far():
    def interrupt(_):
        raise KeyboardInterrupt

    plan = ppl.plan_dispatch(one_bus(), progress=interrupt, **SMALL)
    assert "best of 1 generations" in plan.notes[0]
