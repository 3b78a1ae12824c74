"""The annealing, where no single step leads from a good design to the best one."""

import pandapower as pp
import pytest

from pp_planning.core.clock import Clock
from pp_planning.studies.design.problem import Design
from pp_planning.studies.design.reading import read_problem
from pp_planning.studies.design.search import Annealing

from . import tiny
from .test_design_optimum import SETTINGS


def annealed(net, seed, steps):
    """The designs before and after a short run, which starts without generators."""
    problem = read_problem(net, SETTINGS | {"max_vm_pu": 1.1})
    search = Annealing(problem, seed, Design({}))
    first = search.best
    assert first.valid
    assert not first.design.output
    list(search.anneal(steps, Clock(300)))
    assert search.best.valid
    return first, search.best


@pytest.mark.parametrize("seed", range(2))
def test_generators_that_only_pay_together_are_found(seed):
    """Eight of 7 kW bring 100 kW within the 50 kVA transformer. Each alone is a loss."""
    sites = range(2, 10)
    lv = [(1, n, 0.01) for n in sites]
    net = tiny.study([(0, 1, 0.01)], lv, {1: 100}, [1], [10 + n for n in sites], 71.0)
    net.ppl_sgen_option[["p_mw", "cost_per_mwh"]] = 0.007, 99.0
    first, best = annealed(net, seed, 4000)
    assert len(best.design.output) == 8
    # 1 % of the rating is lost at full load, and a kW lost costs 300.
    losses_saved = 300 * 0.01 * (100**2 / 120 - 44**2 / 50)
    each_costs = 71 + 9 - 7 * 3
    saved = 1156 - 580 + losses_saved - 8 * each_costs
    assert first.cost - best.cost == pytest.approx(saved, abs=10)


@pytest.mark.parametrize("seed", range(3))
def test_a_generator_that_needs_a_load_moved_to_it_is_found(seed):
    """Its 140 kW overload a line of 138.6 kVA, unless it feeds 5 kW over a long line of its own.

    At half its output it breaks no limit, but saves less than it costs.
    """
    lv = [(1, 2, 0.01), (1, 3, 0.01), (2, 3, 0.5)]
    net = tiny.study([(0, 1, 0.01)], lv, {1: 150, 3: 5}, [1], [12], generator_cost=12_000.0)
    large = pp.load_std_type(net, "120 kVA", "trafo") | {"sn_mva": 0.25}
    pp.create_std_type(net, large, "120 kVA", "trafo")
    net.ppl_sgen_option["p_mw"] = 0.14
    first, best = annealed(net, seed, 500)
    assert len(best.design.output) == 1
    transformer_saved = 1156 - 580 + 300 * 0.01 * (155**2 / 250 - 15**2 / 50)
    lines_cost = 900 * (0.5 - 0.01) + 300 * 0.3 * (0.01 * 135**2 + 0.5 * 5**2) / 160
    saved = 140 * 3 * 40 - 12_000 + transformer_saved - lines_cost
    assert first.cost - best.cost == pytest.approx(saved, abs=20)
