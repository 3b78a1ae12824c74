"""The sweep, the bounds' ranges, and the parts of the hybrids."""

import itertools
from unittest.mock import Mock

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl
from pp_planning.core.clock import NO_LIMIT, Clock
from pp_planning.solvers.linear import Solver
from pp_planning.studies.design.paths import Paths
from pp_planning.studies.design.problem import Design
from pp_planning.studies.design.published import two_cores
from pp_planning.studies.design.published.assignment import Assignment
from pp_planning.studies.design.published.cross_entropy import CrossEntropy
from pp_planning.studies.design.published.p_median import p_median
from pp_planning.studies.design.published.samples import SampleDesigner
from pp_planning.studies.design.published.split_model import SUPER_SOURCE, Node, split_nodes
from pp_planning.studies.design.reading import read_problem
from pp_planning.studies.design.relaxation import Relaxation
from pp_planning.studies.design.search import Annealing
from pp_planning.studies.design.writing import snapshot_nets

from . import tiny
from .test_design_optimum import SETTINGS


@pytest.fixture(scope="module")
def awkward():
    """Cables, off-nominal transformers, mixed power factors, rooftop PV, and two levels."""
    net = ppl.networks.random_design(14, 2)
    ppl.create_line_option(net, "mv", "NA2XS2Y 1x95 RM/25 12/20 kV", 27_000)
    ppl.create_line_option(net, "lv", "NAYY 4x50 SE", 12_000)
    for name in net.ppl_trafo_option.std_type[net.ppl_trafo_option.catalogue == "trafo"]:
        net.std_types["trafo"][name] |= {"vn_lv_kv": 0.41, "shift_degree": 150.0}
    net.load.loc[net.load.index[::3], "q_mvar"] *= -0.5
    pp.create_sgen(net, net.load.bus.iloc[1], 0.03)
    ppl.create_load_level(net, "noon", 1500, load_scaling=0.3, price_per_mwh=60)
    problem = read_problem(net, SETTINGS | {"interest_rate": 0.05, "max_vm_pu": 1.1})
    random, found = np.random.default_rng(0), []
    for sample in random.random((40, len(problem.trafo_sites))) < 0.7:
        arcs = Assignment(problem).arcs(frozenset(np.flatnonzero(sample).tolist()))
        found.append(Annealing(problem, 0, Design(dict.fromkeys(arcs, 0))).best)
    return net, problem, [priced for priced in found if priced.valid]


def test_the_sweep_agrees_with_pandapower(awkward):
    net, problem, found = awkward
    design, flow = found[-1].design, found[-1].flow
    buses = problem.bus_index[problem.arcs.head[list(design.options)]]
    for s, solved in enumerate(snapshot_nets(net, problem, design).values()):
        pp.runpp(solved, numba=False)
        assert np.abs(flow.voltage[:, s]) == pytest.approx(solved.res_bus.vm_pu[buses], abs=1e-7)
        losses_mw = solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum()
        assert flow.losses[:, s].sum() * problem.base_mva == pytest.approx(losses_mw, rel=1e-5)


@pytest.mark.parametrize("voltages", [False, True])
def test_no_valid_design_costs_less_than_in_the_relaxation(awkward, voltages):
    _, problem, found = awkward
    assert len(found) > 2
    relaxation = Relaxation(problem, voltages)
    Paths(relaxation, reach=5)
    model, solver = relaxation.model, Solver(relaxation.model, "highs", Clock(600))
    for priced in found[0], found[len(found) // 2], found[-1]:
        relaxation.touch_design(priced)
        for (arc, option), built in model.built.items():
            built.fix(int(priced.design.options.get(arc) == option))
        for number, built in model.generator_built.items():
            built.fix(int(number in priced.design.output))
        cost = problem.base_cost + solver.solve(relax=True).objective
        assert priced.cost * (0.99999 if voltages else 0.98) < cost < priced.cost + 1e-3


def test_splitting_leaves_one_role_per_node_and_one_source():
    problem = read_problem(tiny.tempting_island(), SETTINGS)
    graph = split_nodes(problem)
    roles = [node.role for node in graph]
    assert [roles.count(x) for x in ("demand", "transformer", "generator")] == [3, 2, 1]
    assert [node for node in graph if not graph.in_degree[node]] == [SUPER_SOURCE]
    assert all(graph.degree[node] == 1 for node in graph if node.role == "demand")
    assert graph.number_of_edges(SUPER_SOURCE, Node("generator", 0)) == 1


def served_by(net, sample):
    """The transformer's LV bus for each load's bus."""
    problem = read_problem(net, SETTINGS)
    arcs = Assignment(problem).arcs(frozenset(sample))
    index, ends = problem.bus_index, (problem.arcs.head, problem.arcs.tail)
    parent = dict(zip(*(index[end[arcs]] for end in ends), strict=True))

    def root(bus):
        return bus if parent[bus] < 10 else root(parent[bus])

    return {bus: root(bus) for bus in net.load.bus}


def test_assignment_moves_demand_or_opens_a_site():
    mv, lv = [(0, 1, 1.0), (1, 4, 1.0)], [(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.5)]
    light = tiny.study(mv, lv, {1: 50, 2: 30, 3: 30}, sites=[1, 4])
    heavy = tiny.study(mv, lv, {1: 50, 2: 50, 3: 30}, sites=[1, 4])
    assert served_by(light, {0, 1}) == {11: 11, 12: 11, 13: 11}
    assert served_by(heavy, {0, 1}) == served_by(heavy, {0}) == {11: 11, 12: 11, 13: 14}


def test_a_sample_is_rerouted_to_the_optimum_of_its_sites():
    """The shortest paths from site 1 are a star, but a chain 1-2-3 needs less cable."""
    lv = [(1, 2, 0.3), (1, 3, 0.32), (2, 3, 0.05), (3, 4, 0.1)]
    mv, loads = [(0, 1, 1.0), (0, 4, 0.1)], {2: 5, 3: 5}
    problem = read_problem(tiny.study(mv, lv, loads, sites=[1, 4]), SETTINGS)
    nearest, rerouted = (
        SampleDesigner(problem, flag, NO_LIMIT).design(frozenset({0})) for flag in (False, True)
    )
    assert rerouted.cost == pytest.approx(tiny.ac_optimum(tiny.study(mv, lv, loads, sites=[1])))
    assert nearest.cost > rerouted.cost + 100


def test_a_second_process_takes_over_samples_and_changes_no_design(monkeypatch):
    problem = read_problem(ppl.networks.random_design(30, 0), SETTINGS)
    samples = [frozenset(x) for x in itertools.combinations(range(len(problem.trafo_sites)), 2)]
    alone = [SampleDesigner(problem, True, NO_LIMIT).design(sample) for sample in samples]
    monkeypatch.setattr(two_cores, "_ALONE_S", 0)
    with two_cores.TwoCores(problem, True, Clock(300)) as cores:
        cores.designer = here = Mock(wraps=cores.designer)
        # The batch comes again until the second process has started and had a share of it.
        while here.design.call_count % len(samples) == 0:
            shared = list(cores.designs(samples))
    assert [(x.design, x.cost) for x in shared] == [(x.design, x.cost) for x in alone]


@pytest.mark.parametrize("seed", range(3))
def test_p_median_against_enumeration(seed):
    random = np.random.default_rng(seed)
    cost = np.linalg.norm(random.random((9, 1, 2)) - random.random((25, 2)), axis=2)
    best = min(cost[list(x)].min(axis=0).sum() for x in itertools.combinations(range(9), 3))
    sites, bound = p_median(cost, 3)
    assert len(set(sites)) == 3
    assert cost[sites].min(axis=0).sum() < 1.02 * best
    assert 0.97 * best < bound <= best + 1e-9


@pytest.mark.parametrize(
    ("sites", "chances"),
    [([1, 2, 3, 4], [0.25, 0.75, 0.75, 0.25]), ([1, 2, 3], [0.25, 0.75, 0.25])],
)
def test_hybrid_4_favours_the_median_and_its_neighbour_up_to_half_of_the_sites(
    monkeypatch, sites, chances
):
    """One transformer carries the street. Most load is at site 2, and site 3 is nearest to that."""
    routes = [(0, 1, 0.1), (1, 2, 0.1), (2, 3, 0.05), (3, 4, 0.1)]
    net = tiny.study(routes, routes[1:], {1: 5, 2: 30, 3: 5}, sites)
    first = []
    monkeypatch.setattr(CrossEntropy, "run", lambda sampler: first.extend(sampler.probability))
    ppl.plan_design(net, "hybrid4", time_limit_s=600)
    assert first == chances


def test_cross_entropy_finds_a_hidden_set_and_prices_each_sample_once():
    hidden, seen = frozenset({1, 4, 5, 11, 17}), []

    def price(samples):
        seen.extend(samples)
        return [float(len(sample ^ hidden)) for sample in samples]

    sampler = CrossEntropy(np.full(20, 0.5), np.ones(20), 4.5, price, seed=0)
    sampler.run()
    assert sampler.elite[0] == hidden
    assert len(sampler.elite) == 4
    assert len(seen) == len(set(seen))
    assert min(map(len, seen)) >= 5
    assert (min(sampler.sample_sizes), max(sampler.sample_sizes)) == (20, 400)
