"""Everything that a user's net may hold."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl
from pandapower.toolbox import nets_equal, reindex_buses

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.model.reach import Reach
from pp_planning.radial.model.whole import WholeModel
from pp_planning.radial.options import Options
from pp_planning.radial.reading import read_problem
from pp_planning.radial.search.search import Search
from pp_planning.validation.power_flow import grid_import_mw, losses_mw

from .enumeration import holds_limits
from .feeders import Study, feeder, random_study

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def menagerie():
    """Two sources, three voltage levels, gaps in the indices, and one of every element."""
    net = pp.create_empty_network(sn_mva=7)
    voltages = {
        90: 110,
        3: 20,
        41: 20,
        7: 20,
        12: 20,
        13: 20,
        55: 10,
        56: 10,
        70: 0.4,
        71: 0.4,
        20: 20,
        21: 20,
        22: 20,
        23: 20,
        30: 20,
    }
    for bus, kv in voltages.items():
        pp.create_bus(net, kv, index=bus, in_service=bus != 30)
    pp.create_ext_grid(net, 90, 1.02)
    pp.create_transformer3w(net, 90, 3, 55, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    pp.create_switch(net, 3, 41, "b")
    pp.create_line(net, 41, 7, 3.0, CABLE, index=17, df=0.8)
    pp.create_line(net, 7, 3, 4.0, "NA2XS2Y 1x185 RM/25 12/20 kV", index=4)
    pp.create_line(net, 12, 7, 2.0, CABLE, index=9, parallel=2)
    pp.create_switch(net, 12, 13, "b", z_ohm=0.3)
    pp.create_impedance(net, 55, 56, 0.01, 0.02, 10)
    pp.create_transformer(net, 13, 70, "0.4 MVA 20/0.4 kV", tap_pos=1, index=5)
    pp.create_transformer(net, 13, 70, "0.63 MVA 20/0.4 kV", index=2)
    pp.create_switch(
        net, 70, pp.create_transformer(net, 13, 70, "0.25 MVA 20/0.4 kV"), "t", closed=False
    )
    pp.create_line(net, 70, 71, 0.1, "NAYY 4x150 SE")
    pp.create_gen(net, 20, 0.0, 1.01, slack=True)
    pp.create_line(net, 20, 21, 5.0, CABLE)
    pp.create_line(net, 21, 22, 5.0, CABLE)
    pp.create_line(net, 21, 23, 5.0, CABLE)
    pp.create_line(net, 23, 30, 5.0, CABLE)
    pp.create_switch(net, 21, pp.create_line(net, 12, 21, 6.0, CABLE), "l", closed=False)
    pp.create_gen(net, 22, 0.8, 1.012, scaling=0.9)
    pp.create_load(
        net,
        12,
        3.0,
        1.0,
        scaling=0.7,
        const_z_p_percent=30,
        const_i_p_percent=20,
        const_i_q_percent=50,
    )
    pp.create_load(net, 56, 2.0, 0.5)
    pp.create_load(net, 21, 1.5, 0.4)
    pp.create_asymmetric_load(net, 71, 0.02, 0.03, 0.01)
    pp.create_sgen(net, 7, 1.0, -0.2)
    pp.create_storage(net, 13, 0.3, 1.0)
    pp.create_shunt(net, 7, -0.3, 0.01)
    pp.create_ward(net, 23, 0.2, 0.1, 0.1, 0.05)
    pp.create_xward(net, 56, 0.1, 0.0, 0.0, 0.0, 1.0, 8.0, 1.02)
    pp.create_motor(net, 70, 0.2, 0.85, efficiency_percent=90)
    return net


@pytest.mark.parametrize("make", [menagerie, pn.create_cigre_network_lv, pn.mv_oberrhein])
def test_our_power_flow_and_relaxation_agree_with_pandapower(make):
    net = make()
    ppl.create_load_level(net, "now", 1000, price_per_mwh=50)
    problem = read_problem(net, usual_measures(), {"interest_rate": 0.05}).problem
    search = Search(problem, Options(), Clock(60))
    search.start()
    flow = search.best.flow
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    for bus, node in problem.nodes.of_bus.items():
        assert flow.w[0, node] ** 0.5 == pytest.approx(net.res_bus.vm_pu[bus], abs=1e-7)
    assert flow.imported[0] * problem.base_mva == pytest.approx(grid_import_mw(net), rel=1e-6)
    for node in np.flatnonzero(flow.via[0] >= 0):
        members = problem.branches.members[flow.via[0, node]]
        if members[0].element in ("line", "trafo"):
            theirs = max(net[f"res_{x.element}"].loading_percent[x.index] for x in members)
            assert 100 * flow.loading[0, node] == pytest.approx(theirs, abs=1e-4)

    whole = WholeModel(Reach(problem), problem.stages, Options(), Clock(60))
    whole.touch(search.best, 1e-4)
    bound = whole.solver.solve(relax=True).objective * problem.cost_unit
    assert search.best.cost * (1 - 1e-3) <= bound <= search.best.cost * (1 + 1e-7)


def test_losses_are_the_balance_of_all_injections():
    net = menagerie()
    pp.runpp(net, numba=False)
    assert losses_mw(net) == pytest.approx(-net.res_bus.p_mw.sum(), abs=1e-6)


def test_a_stressed_menagerie_is_reinforced_and_nothing_else_changes():
    net = menagerie()
    net.line["owner"], net.line["is_old"] = "utility", True
    net.line["geo"] = '{"coordinates": [[0, 0], [1, 1]], "type": "LineString"}'
    ContinuousTapControl(net, 5, 1.0)
    pp.create_group(net, ["line"], [[4, 9]], name="north")
    with pytest.warns(ppl.PlanningWarning, match="trafo3w 0"):
        ppl.allow_reinforcement(net)
    ppl.create_stage(net, 2035, load_scaling=5.0)
    before = copy.deepcopy(net)
    with pytest.raises(ppl.InputError, match="unbalanced=False"):
        ppl.plan_expansion(net)
    plan = ppl.plan_expansion(net, gap=0.05, run_control=False, unbalanced=False)
    assert nets_equal(net, before)
    result = plan.to_net()
    assert set(plan.investments.element) == {"line", "trafo"}
    assert holds_limits(result, 0.9, 1.1)
    kept = ["name", "owner", "is_old", "geo", "from_bus", "length_km", "df"]
    pd.testing.assert_frame_equal(result.line.loc[net.line.index, kept], net.line[kept])
    assert len(result.controller) == 1
    assert result.group.element_index[0] == [4, 9]


def test_a_replaced_transformer_keeps_its_tap():
    net = pn.mv_oberrhein()
    ppl.create_trafo_option(net, "larger", "40 MVA 110/20 kV", 9e5)
    ppl.allow_upgrade(net, "trafo", net.trafo.index, "larger")
    ppl.create_stage(net, 2030, load_scaling=1.3)
    result = ppl.plan_expansion(net, reconfigure=False, gap=0.5).to_net()
    assert result.trafo.sn_mva.max() == 40
    kept = ["tap_pos", "tap_changer_type"]
    pd.testing.assert_frame_equal(result.trafo[kept], net.trafo[kept])


def test_a_net_that_needs_nothing_gets_an_empty_plan():
    net = pn.mv_oberrhein()
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net, taps=True, curtailment_cost_per_mwh=50)
    assert (plan.status, plan.total_cost) == ("optimal", 0)
    assert all(table.empty for table in (plan.investments, *plan.tables.values()))
    assert plan.to_net().switch.closed.equals(net.switch.closed)


def renumbered(net, rng):
    reindex_buses(
        net, dict(zip(net.bus.index, rng.permutation(100)[: len(net.bus)] + 10, strict=True))
    )


def reversed_lines(net, rng):
    lines = rng.permutation(net.line.index)[:3]
    net.line.loc[lines, ["from_bus", "to_bus"]] = net.line.loc[
        lines, ["to_bus", "from_bus"]
    ].to_numpy()


def split_bus(net, rng):
    line = rng.choice(net.line.index.difference(net.switch.element))
    bus, twin = net.line.to_bus[line], pp.create_bus(net, 20.0)
    net.line.loc[line, "to_bus"] = np.uint32(twin)
    pp.create_switch(net, bus, twin, "b")


@pytest.mark.parametrize("kind", ["switching", "overvoltage", "new bus"])
def test_the_cost_does_not_depend_on_how_the_net_is_written(kind):
    net = random_study(kind, 3).planning_net()
    cost = ppl.plan_expansion(net, gap=0).total_cost
    assert cost > 0
    for rewrite in (renumbered, reversed_lines, split_bus):
        rewritten = copy.deepcopy(net)
        rewrite(rewritten, np.random.default_rng(3))
        assert ppl.plan_expansion(rewritten, gap=0).total_cost == pytest.approx(cost, rel=1e-6)


def test_what_cannot_be_modelled_is_refused_by_name():
    net = feeder([0, 1], [1.0, 1.0], [0.1, 0.1])
    pp.create_dcline(net, 0, 2, 0.1, 1, 0, 1, 1)
    pp.create_svc(net, 1, 1, -10, 1.0, 90)
    pp.create_gen(net, 2, 0.1, max_p_mw=0.01)
    pp.set_user_pf_options(net, enforce_p_lims=True)
    with pytest.raises(ppl.InputError) as error:
        ppl.plan_expansion(net)
    assert {fault.table for fault in error.value.faults} == {"dcline", "svc", "user_pf_options"}


def test_a_loop_is_opened_or_named():
    net = feeder([0, 1, 2], [1.0, 1.0, 1.0], [0.1, 0.1, 0.1])
    pp.create_line(net, 3, 1, 1.0, "thin")
    with pytest.raises(ppl.InfeasibleError, match="loop") as error:
        ppl.plan_expansion(net)
    assert all(f"line {index}" in str(error.value) for index in (1, 2, 3))
    pp.create_switch(net, 2, 2, "l")
    assert ppl.plan_expansion(net).switching.values.tolist() == [[1, 2, "open", None, "switch 0"]]


def test_every_circuit_of_a_replaced_line_is_paid_for():
    net = Study(feeder([0], [2.0], [11.0]), [0]).planning_net()
    net.line["parallel"] = np.uint32(2)
    plan = ppl.plan_expansion(net)
    assert plan.to_net().line.parallel[0] == 2
    assert list(plan.investments.cost) == [2 * 2.0 * 50_000]


def test_a_single_bus_fed_by_a_slack_gen():
    net = pp.create_empty_network()
    pp.create_gen(net, pp.create_bus(net, 20.0), 0.0, slack=True)
    pp.create_load(net, 0, 1.0)
    ppl.create_load_level(net, "all", 100, price_per_mwh=10)
    assert ppl.plan_expansion(net, interest_rate=0.1).total_cost == pytest.approx(10_000)
