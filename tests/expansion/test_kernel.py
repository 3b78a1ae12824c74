"""The compiled evaluator and its moves, against pandapower and against enumeration."""

from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.radial.kernel.annealing import LOAD, WALK, act
from pp_planning.radial.kernel.filling import problem_tables
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.search.chain import Chain

from ..common.odd_nets import CABLE
from .test_estimates import today
from .test_real_nets import menagerie


def chain_of(net, measures, **settings):
    start = today(net, measures, **settings)
    chain = Chain(problem_tables(start.problem), start, seed=1)
    chain.mend()
    return chain


def walk(chain, heat, work):
    run, count = chain._run, len(chain._g.branch)
    chain._g.note["seed"][:count], run["seeds"], run["heat"] = range(count), count, heat
    chain.cost = act(chain._g, WALK, run["work"] + work)


@pytest.mark.parametrize("make", [menagerie, pn.create_cigre_network_lv, pn.mv_oberrhein])
def test_the_evaluator_agrees_with_pandapower(make):
    chain = chain_of(net := make(), usual_measures())
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    for bus, node in chain.problem.nodes.of_bus.items():
        vm_pu = chain._g.flow["w"][0, node] ** 0.5
        assert vm_pu == pytest.approx(net.res_bus.vm_pu[bus], abs=2e-6)


def test_the_losses_stay_pandapowers_through_thousands_of_moves_and_their_undoing():
    net, settings = pn.case33bw(), {"loss_cost_per_mwh": 1 / 8.76, "losses_only": True}
    measures = usual_measures(switchable=frozenset(net.line.index))
    chain, seen = chain_of(net, measures, min_vm_pu=0.8, **settings), set()
    lines = [members[0].index for members in chain.problem.branches.members]
    for _ in range(6):
        walk(chain, heat=30.0, work=200_000)
        net.line.loc[lines, "in_service"] = chain._g.gear["is_in_use"][0]
        pp.runpp(net, numba=False)
        assert chain.cost == pytest.approx(1e3 * net.res_line.pl_mw.sum(), rel=1e-4)
        seen.add(round(chain.cost, 3))
    assert len(seen) > 3


def test_the_running_cost_is_that_of_the_purchases_in_each_stage():
    net = pn.mv_oberrhein()
    ppl.allow_reinforcement(net)
    ppl.create_stages(net, [2030, 2035, 2040], [1.3, 1.5, 1.7])
    start = today(net, usual_measures(switchable=frozenset(net.line.index)))
    chain = Chain(problem_tables(start.problem), start, seed=1)
    chain.mend()
    for _ in range(4):
        walk(chain, heat=1e5, work=1_000_000)
        solution = chain.solution()
        assert solution.spent > 0 and chain.cost == pytest.approx(solution.spent, rel=1e-5)
        assert np.bincount(start.problem.site[solution.decisions.owned[-1]]).max() == 1
    act(chain._g, LOAD, 0)
    assert chain.fines < 0.2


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
    chain = chain_of(ring(5), usual_measures(switchable=frozenset(range(7))), min_vm_pu=limit)
    chain.anneal(np.arange(9), 1000.0, 500_000, Clock(60), keeps=False)
    problem, (variant,) = chain.problem, chain.solution().decisions.variant
    branch = [problem.branches.of_element["line", x] for x in range(7)]
    assert (variant - problem.plain)[branch[:3] + branch[4:]].tolist() == [0, 1, 0, 0, 0, 0]
    assert variant[branch[3]] < 0
