"""The estimates that guide the search, against the exact power flow."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.physics.limits import LIMITS
from pp_planning.radial.physics.sensitivity import Sensitivity
from pp_planning.radial.physics.solution import Solution, Watched
from pp_planning.radial.reading import read_problem

from ..common.odd_nets import CABLE, substation, voltage_dependence

# So small a change that the first derivative tells all, and large enough to stand out of rounding.
STEP = 1e-3


def today(net, measures, **settings):
    problem = read_problem(net, measures, {"interest_rate": 0.05} | settings).problem
    return Solution(
        problem, problem.nothing_bought(np.tile(problem.branches.present, (len(problem.stages), 1)))
    )


@pytest.fixture(scope="module")
def solution():
    """A net in which each line may become a slightly better one, and an sgen may be curtailed."""
    net = substation(rng := np.random.default_rng(1))
    voltage_dependence(net, rng)
    pp.create_gen(net, 5, 0.5, 1.0)
    data = net.std_types["line"][CABLE]
    nearly = {x: data[x] * (1 - STEP) for x in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")}
    pp.create_std_type(net, data | nearly, "better")
    ppl.create_line_option(net, "cables", "better", 0.0)
    ppl.allow_upgrade(net, "line", net.line.index, "cables")
    ppl.allow_curtailment(net, 0, 0.0)
    ppl.create_load_level(net, "all year", 8760, price_per_mwh=50)
    return today(net, usual_measures(curtail=True))


def linearised(solution):
    nodes, branches = range(1, 6), range(len(solution.problem.branches.tail))
    limits = {Watched(kind, 0, node) for kind in ("undervoltage", "overvoltage") for node in nodes}
    return Sensitivity(solution, limits | {Watched("overload", 0, branch) for branch in branches})


def value(solution, limit):
    kind, s, at = limit
    if kind == "overload":
        return LIMITS[kind].weight * solution.flow.loading[s][solution.flow.via[s] == at].item()
    return LIMITS[kind].weight / 2 * solution.flow.w[s, at] * (1 if kind == "overvoltage" else -1)


def test_the_effects_of_another_conductor(solution, monkeypatch):
    for kind, limit in LIMITS.items():
        monkeypatch.setitem(LIMITS, kind, replace(limit, negligible=0.0))
    linear, problem, largest = linearised(solution), solution.problem, 0.0
    for k in (k for k, bought in enumerate(problem.variants.purchases) if bought):
        variant = solution.decisions.variant.copy()
        variant[0, problem.variants.branch[k]] = k
        changed = Solution(problem, replace(solution.decisions, variant=variant))
        assert linear.variant_cost[0, k] == pytest.approx(changed.cost - solution.cost, rel=0.03)
        for row in linear.rows:
            change = value(changed, row.limit) - value(solution, row.limit)
            estimate = row.effects[row.variants == k].sum()
            assert estimate == pytest.approx(change, rel=0.03, abs=1e-8)
            largest = max(largest, abs(estimate))
    assert largest > STEP / 10


def test_the_effects_of_another_output(solution):
    linear, step = linearised(solution), STEP / 10
    changed = Solution(solution.problem, replace(solution.decisions, output=np.array([[step]])))
    assert linear.output_cost[0, 0] * step == pytest.approx(changed.cost - solution.cost, rel=1e-3)
    assert len(linear.rows) >= 15
    for row in linear.rows:
        change = value(changed, row.limit) - value(solution, row.limit)
        assert row.by_output[0] * step == pytest.approx(change, rel=1e-3, abs=1e-9)
