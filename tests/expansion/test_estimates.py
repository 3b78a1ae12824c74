"""The estimates that guide the search, against the exact power flow."""

from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.physics.limits import LIMITS
from pp_planning.radial.physics.sensitivity import Sensitivity
from pp_planning.radial.physics.solution import Solution, Watched
from pp_planning.radial.reading import read_problem
from pp_planning.radial.search.exchange import TreeEstimate
from pp_planning.radial.search.feeder_costs import FeederForest
from pp_planning.radial.search.kicks import kicked, settle
from pp_planning.radial.search.losses import LossForest
from pp_planning.radial.search.mending import mend
from pp_planning.radial.search.near_misses import switched_into_limits
from pp_planning.radial.search.proposals import Proposer
from pp_planning.radial.search.tree_costs import Weights, tree_costs

from ..common.odd_nets import CABLE, substation, voltage_dependence

# So small a change that the first derivative tells all, and large enough to stand out of rounding.
STEP = 1e-3


def today(net, measures, **settings):
    problem = read_problem(net, measures, {"interest_rate": 0.05} | settings).problem
    return Proposer(problem, np.random.default_rng(0), Clock(60)).today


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


@pytest.fixture
def case33():
    """Its estimate, in kW, and pandapower's losses for any closed branches."""
    net = pn.case33bw()
    start = today(
        net,
        usual_measures(switchable=frozenset(net.line.index)),
        loss_cost_per_mwh=1 / 8.76,
        losses_only=True,
        min_vm_pu=0.5,
    )
    line = [members[0].index for members in start.problem.branches.members]
    costs = tree_costs(start, [0], start.decisions.variant, Weights())

    def losses_kw(closed):
        net.line.loc[line, "in_service"] = closed
        pp.runpp(net, numba=False)
        return 1e3 * net.res_line.pl_mw.sum()

    return TreeEstimate(costs, start.decisions.variant[0] >= 0), losses_kw


def test_branch_exchange_estimates_the_losses_that_pandapower_finds(case33):
    estimate, losses_kw = case33
    before = losses_kw(estimate.closed)
    assert estimate.cost == pytest.approx(before, rel=5e-3)
    for tie in estimate.ties():
        opened, changes = estimate.moves(tie)
        tried = [estimate.exchanged(tie, branch) for branch in opened[:3]]
        right = np.array([losses_kw(x.closed) for x in tried])
        assert [x.cost for x in tried] == pytest.approx(right, rel=0.01)
        # A move's own estimate holds the voltages still, and has only to rank the moves.
        assert before + changes[:3] == pytest.approx(right, rel=0.06)
        assert right[0] <= 1.005 * right.min()


def feeder_forest(estimate):
    return FeederForest(estimate, estimate.w[estimate.place])


def test_feeders_keep_pandapowers_losses_through_any_exchanges(case33):
    estimate, losses_kw = case33
    forest, rng = feeder_forest(estimate), Random(0)
    settle(forest, forest.ties(), Clock(60))
    for _ in range(5):
        tie = rng.choice(forest.ties())
        forest.exchange(tie, rng.choice([side[0] for side in forest.cuts(tie) if side]))
        assert forest.cost == pytest.approx(losses_kw(forest.closed), rel=1e-4)
    forest.become(estimate.closed.tolist())
    assert forest.cost == pytest.approx(202.677, rel=1e-4)


@pytest.mark.parametrize(("judge", "error"), [(LossForest, 5e-3), (feeder_forest, 1e-5)])
def test_kicks_reach_the_published_optimum(case33, judge, error):
    estimate, losses_kw = case33
    forest = judge(estimate)
    settle(forest, forest.ties(), Clock(60))
    costs = [forest.cost for _ in kicked(forest, Random(0), Clock(60), work=1e5)]
    assert forest.cost == pytest.approx(min(costs))
    assert losses_kw(forest.closed) == pytest.approx(139.551, rel=error)


@pytest.mark.parametrize("seed", range(10))
def test_mending_buys_what_enumeration_does(seed):
    rng, count, fine = np.random.default_rng(seed), 7, 0.5
    parent = [-1, *(int(rng.integers(max(x - 2, 0), x)) for x in range(1, count))]
    # Whole numbers up to 255 lie on the programme's grid, so that it is exact.
    excess = np.array([0, *rng.integers(-100, 255, count - 2), 255], float)
    relief, price = rng.integers(0, 120, (2, count, 3)) * [0.0, 1, 1]

    def cost(choice):
        reached = np.zeros(count)
        for node in range(1, count):
            reached[node] = reached[parent[node]] + relief[node, choice[node]]
        return price[range(count), choice].sum() + fine * np.maximum(excess - reached, 0).sum()

    least = min(cost([0, *choice]) for choice in product(range(3), repeat=count - 1))
    found, choice = mend(parent, excess, relief, price, fine)
    assert found == pytest.approx(least)
    assert cost(choice) == pytest.approx(least)


def ring(opened):
    """Six loads on a ring of 20 kV cables, whose two ends have a transformer each."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 8, 20.0)
    pp.create_ext_grid(net, source := pp.create_bus(net, 110.0))
    for busbar in 0, 7:
        pp.create_transformer(net, source, busbar, "25 MVA 110/20 kV")
    lines = pp.create_lines(net, buses[:-1], buses[1:], [4, 3, 5, 2, 4, 3, 6], CABLE)
    pp.create_switches(net, buses[:-1], lines, "l", closed=list(lines != opened))
    pp.create_loads(net, buses[1:-1], [1.2, 0.6, 1.0, 0.8, 0.4, 1.1], 0.3)
    data = net.std_types["line"][CABLE]
    pp.create_std_type(net, data | {"r_ohm_per_km": data["r_ohm_per_km"] / 3}, "thick")
    ppl.create_line_option(net, "cables", "thick", 1000.0)
    ppl.allow_upgrade(net, "line", lines, "cables")
    return net


def lowest_vm(net, opened, thick=()):
    net.switch["closed"] = net.switch.element != opened
    net.line["r_ohm_per_km"] = [
        net.std_types["line"]["thick" if x in thick else CABLE]["r_ohm_per_km"] for x in range(7)
    ]
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.min()


def test_a_move_changes_the_tree_and_the_conductors_together():
    net = ring(opened=5)
    limit = lowest_vm(net, 3, [1]) - 3e-4
    # Only by one open point and one cable is the limit met with no more than 3 km.
    cheap = [(), *((x,) for x in range(7) if net.line.length_km[x] <= 3)]
    valid = [x for x in product(range(2, 6), cheap) if lowest_vm(net, *x) >= limit]
    assert valid == [(3, (1,))]
    start = today(ring(5), usual_measures(switchable=frozenset(range(7))), min_vm_pu=limit)
    (variant,) = Proposer(start.problem, np.random.default_rng(0), Clock(60)).promising(start)
    branch = [start.problem.branches.of_element["line", x] for x in range(7)]
    assert (variant - start.problem.plain)[branch[:3] + branch[4:]].tolist() == [0, 1, 0, 0, 0, 0]
    assert variant[branch[3]] < 0


def test_a_near_miss_is_saved_by_another_open_point():
    net = ring(opened=3)
    lowest = {opened: lowest_vm(net, opened) for opened in range(7)}
    best, second = sorted(lowest, key=lowest.get, reverse=True)[:2]
    measures = usual_measures(switchable=frozenset(range(7)))
    start = today(ring(second), measures, min_vm_pu=lowest[second] + 1e-4)
    saved = switched_into_limits(start, np.random.default_rng(0), Clock(60))
    assert saved.valid and not start.valid
    assert saved.decisions.variant[0, start.problem.branches.of_element["line", best]] < 0
