"""Plans for outages and for reliability, against enumeration under plain pandapower."""

import copy
from itertools import product

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import pp_planning as ppl

from ..security.rings import feeders, fewest_operations, holds
from . import rings
from .enumeration import annuity
from .test_whole_year import table

THICK = {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.11, "c_nf_per_km": 250.0, "max_i_ka": 0.42}


def with_cables(net, lines):
    net = copy.deepcopy(net)
    pp.create_std_type(net, THICK, "thick")
    ppl.create_line_option(net, "cables", "thick", 50_000)
    ppl.allow_upgrade(net, "line", lines, "cables")
    return net


def add_tie(net, a, b, km):
    line = ppl.create_candidate_line(net, a, b, km, "cables")
    pp.create_switches(net, [a, b], [line, line], "l", closed=False)
    return line


def least_secure_cost(study, lines, faults, most):
    """Cheapest first: each set of these lines as thick cables, until all faults are restored."""
    sets = [
        [x for x, on in zip(lines, picks, strict=True) if on]
        for picks in product([0, 1], repeat=len(lines))
    ]
    for chosen in sorted(sets, key=lambda x: study.line.length_km[x].sum()):
        net = copy.deepcopy(study)
        net.line.loc[chosen, [*THICK, "in_service"]] = [*THICK.values(), True]
        net.switch = net.switch[net.switch.element.map(net.line.in_service)]
        if all(fewest_operations(net, x, most) is not None for x in faults):
            return 50_000 * net.line.length_km[chosen].sum()
    return np.inf


def assert_secure(plan):
    assert plan.validation.ok and "every single outage" in plan.validation.covers
    assert set(plan.outages.status) <= {"restored", "no_route"}
    row = plan.outages.sort_values("max_loading_percent").iloc[-1]
    assert holds(plan.to_net(row.stage, row.level, outage=(row.element, row["index"])))
    assert plan.lower_bound is None or plan.lower_bound <= plan.total_cost


@pytest.mark.parametrize("loads", [[[2, 2], [2, 2]], [[0.5, 3.5], [3.3, 0.2]]])
def test_a_ring(loads):
    study = with_cables(feeders(loads, [(2, 4)]), range(5))
    study.line["length_km"] = [2.0, 1.5, 1.8, 1.1, 1.3]
    ppl.set_outage_rule(study, max_switchings=1)
    assert ppl.plan_expansion(study, n_minus_1=False).investments.empty
    plan = ppl.plan_expansion(study, n_minus_1=True)
    assert plan.investments.cost.sum() == pytest.approx(
        least_secure_cost(study, range(5), [0, 2], 1)
    )
    assert "after the outage of line" in plan.investments.reason[0]
    assert_secure(plan)


@pytest.mark.parametrize("most", [1, 3])
def test_shifting_load_to_a_third_feeder_saves_a_cable(most):
    study = with_cables(feeders([[3], [1, 3], [1]], [(1, 2), (3, 4)]), [1])
    ppl.set_outage_rule(study, max_switchings=most)
    plan = ppl.plan_expansion(study, reconfigure=False, n_minus_1=True)
    spent = plan.investments.cost.sum()
    assert spent == least_secure_cost(study, [1], range(4), most) == 100_000 * (most == 1)
    assert_secure(plan)


def test_moving_an_open_point_saves_that_cable_too():
    study = with_cables(feeders([[3], [1, 3], [1]], [(1, 2), (3, 4)]), [1])
    ppl.set_outage_rule(study, max_switchings=1)
    plan = ppl.plan_expansion(study, n_minus_1=True)
    assert plan.investments.empty and len(plan.switching) == 2
    assert all(fewest_operations(plan.to_net(), x, 1) is not None for x in (0, 1, 3))


def test_a_tie_is_built_where_too_much_has_no_route():
    study = with_cables(feeders([[2, 2], [2, 1.5]], []), [0, 2])
    ties = [add_tie(study, 1, 3, 0.5), add_tie(study, 2, 4, 1.5), add_tie(study, 0, 2, 4.0)]
    ppl.set_outage_rule(study, max_unrestored_mw=4)
    assert ppl.plan_expansion(study).investments.empty
    ppl.set_outage_rule(study, max_switchings=1, max_unrestored_mw=0)
    plan = ppl.plan_expansion(study, n_minus_1=True)
    assert plan.investments.cost.sum() == least_secure_cost(study, [0, 2, *ties], range(4), 1)
    assert_secure(plan)
    plan.apply(study)
    assert ppl.validate(study).ok and ppl.check_outages(study).ok


def test_a_rule_that_cannot_be_met_names_the_outage():
    study = with_cables(feeders([[4], [4]], [(1, 2)]), [2])
    with pytest.raises(ppl.InfeasibleError, match=r"line \d is loaded 12\d.*after a fault on line"):
        ppl.plan_expansion(study, n_minus_1=True)
    ppl.set_outage_rule(study, max_loading_percent=130)
    assert ppl.plan_expansion(study, n_minus_1=True).investments.empty
    ppl.set_outage_rule(stub := feeders([[4]], []), max_unrestored_mw=1)
    with pytest.raises(ppl.InfeasibleError, match=r"after a fault on line 0, 4 MW .*suggest_lines"):
        ppl.plan_expansion(stub, n_minus_1=True)


@pytest.mark.parametrize("coupled", [True, False])
def test_either_transformer_must_carry_all_in_time_and_under_control(coupled):
    net = pp.create_empty_network()
    grid, *busbars = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, grid)
    for bus in busbars:
        trafo = pp.create_transformer(net, grid, bus, "25 MVA 110/20 kV")
        pp.create_switches(net, [grid, bus], [trafo] * 2, "t")
        DiscreteTapControl(net, trafo, 1.0, 1.02)
        pp.create_load(net, bus, 1.0, 2.0)
    pp.create_switch(net, *busbars, "b", closed=coupled)
    ppl.create_trafo_options(net, "trafos", ["40 MVA 110/20 kV", "63 MVA 110/20 kV"], [10, 20])
    ppl.allow_upgrade(net, "trafo", [0, 1], "trafos")
    ppl.create_stages(net, [2030, 2035], [1.0, 1.5])
    p_mw = np.tile(np.linspace(5, 11, 60)[:, None], 2)
    plan = ppl.plan_expansion(
        net, n_minus_1=True, run_control=True, profiles={("load", "p_mw"): table(p_mw)}
    )
    # The peak is 22 MW in 2030 and 33 MW in 2035.
    assert plan.investments[["stage", "cost"]].to_numpy().tolist() == [[2035, 10]] * 2
    assert_secure(plan)


def two_stubs():
    study = with_cables(feeders([[1, 1], [1, 1]], []), [])
    ties = [add_tie(study, 1, 3, 0.6), add_tie(study, 2, 4, 1.0)]
    ppl.set_failure_rate(study, "line", study.line.index, 0.1, 11)
    return study, ties


@pytest.mark.parametrize("price", [50, 230, 2000])
def test_a_tie_is_built_once_it_saves_more_than_it_costs(price):
    """Each line fails 0.2 times a year, and darkens both loads of its feeder for 1 h or for 11."""
    study, _ = two_stubs()
    hours = {0: 2 * (11 + 11 + 1 + 11), 30_000: 2 * (1 + 1 + 1 + 11), 50_000: 2 * (1 + 1 + 1 + 1)}
    totals = {x: (annuity(x, 40, 0.05) / 1.05 + 0.2 * h * price) / 0.05 for x, h in hours.items()}
    plan = ppl.plan_expansion(study, ens_cost_per_mwh=price)
    assert plan.total_cost == pytest.approx(min(totals.values()))
    assert plan.reliability.ens_mwh[0] == pytest.approx(0.2 * hours[plan.investments.cost.sum()])


@pytest.mark.parametrize(("most_h", "spent"), [(3.5, 0), (1.5, 30_000), (0.5, 50_000)])
def test_a_limit_on_saidi_gets_the_cheapest_tie_that_meets_it(most_h, spent):
    plan = ppl.plan_expansion(two_stubs()[0], max_saidi_h=most_h)
    assert plan.investments.cost.sum() == spent and plan.reliability.saidi_h[0] <= most_h


def test_the_open_point_moves_for_the_customers_sake():
    net = feeders([[0.1, 0.1, 0.1], [0.1]], [(3, 4)])
    ppl.set_failure_rate(net, "line", net.line.index, [1, 0.1, 0.1, 0.1, 0.1], 5)
    plan, found = ppl.plan_reconfiguration(net, ens_cost_per_mwh=1e4), []
    for opened in net.line.index:
        net.switch["closed"] = net.switch.element != opened
        pp.runpp(net, numba=False)
        found.append(8760 * net.res_line.pl_mw.sum() + 1e4 * ppl.reliability(net).ens_mwh)
    assert plan.total_cost == pytest.approx(min(found), rel=1e-4) and np.argmin(found) == 0
    with pytest.raises(ppl.InfeasibleError, match="SAIDI is"):
        ppl.plan_reconfiguration(net, max_saidi_h=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_seeded_ring_gets_the_optimum_of_enumeration(seed):
    net = rings.random_ring(seed)
    assert rings.spending(net) == pytest.approx(rings.least_spending(net))
