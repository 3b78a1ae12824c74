"""Bad input, impossible studies, and runs that are cut short."""

import os
import signal
import sys

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl

from .feeders import Study, feeder


def test_all_faults_come_in_one_error():
    net = Study(feeder([0, 1], [1.0, 1.0], [0.1, 0.1]), [0], growth=[1, 1]).planning_net()
    ppl.create_candidate_line(net, 0, 2, 1.0, "nowhere")
    net.load.loc[0, "p_mw"] = np.nan
    net.load.loc[1, "bus"] = 99
    net.line.loc[1, "length_km"] = -1.0
    net.ppl_stage.loc[1, "year"] = 2000
    net.ppl_line_option.loc[0, ["std_type", "cost_per_km"]] = "gold", -5.0
    with pytest.raises(ppl.InputError) as error:
        ppl.plan_expansion(net, physics="exact", switchable=[7], gap=-1)
    assert {(x.table, x.index, x.column) for x in error.value.faults} == {
        ("line", 2, "ppl_catalogue"),
        ("load", 0, "p_mw"),
        ("load", 1, "bus"),
        ("line", 1, "length_km"),
        ("ppl_stage", 1, "year"),
        ("ppl_line_option", 0, "std_type"),
        ("ppl_line_option", 0, "cost_per_km"),
        ("settings", None, "physics"),
        ("line", 7, None),
        ("settings", None, "gap"),
    }


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"solver": "abacus"}, "abacus"),
        ({"interest_rate": 0}, "horizon_years"),
        ({"min_vm_pu": 1.2}, "above max_vm_pu"),
    ],
)
def test_bad_settings(keywords, cause):
    with pytest.raises(ppl.InputError, match=cause):
        ppl.plan_expansion(feeder([0], [1.0], [0.1]), **keywords)


def test_what_is_not_a_net():
    with pytest.raises(ppl.InputError, match="pandapower net"):
        ppl.plan_expansion("net.json")


def violations(net, **keywords):
    with pytest.raises(ppl.InfeasibleError) as error:
        ppl.plan_expansion(net, **keywords)
    return error.value.violations, str(error.value)


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_an_overload_that_no_option_cures(method):
    study = Study(feeder([0], [0.5], [4.0]), [0], growth=[1, 4])
    table, message = violations(study.planning_net(), method=method)
    pp.change_std_type(study.net, 0, "thick")
    study.net.load["scaling"] = 4.0
    pp.runpp(study.net, numba=False)
    assert table[["stage", "level", "kind", "index"]].values.tolist() == [
        [2031, "level 0", "overload", 0]
    ]
    assert table.value[0] == pytest.approx(study.net.res_line.loading_percent[0])
    assert "stage 2031, level level 0: line 0" in message


def test_an_overvoltage_that_no_option_cures():
    net = feeder([0, 1], [9.0, 9.0], [0.1, 0.1])
    pp.create_sgen(net, 2, 4.0)
    table, _ = violations(Study(net, [0]).planning_net())
    assert set(zip(table.kind, table["index"], strict=True)) == {("overvoltage", 2)}


def test_a_budget_that_is_too_small():
    table, message = violations(Study(feeder([0], [2.0], [6.0]), [0]).planning_net(), budget=70_000)
    assert table[["kind", "value", "limit"]].values.tolist() == [["budget", 100_000, 70_000]]
    assert "30,000 above" in message


def test_a_load_that_nothing_reaches():
    net = Study(feeder([0], [1.0], [0.1]), growth=[1, 1]).planning_net()
    ppl.set_first_year(net, "load", pp.create_load(net, pp.create_bus(net, 20.0), 0.3), 2031)
    table, _ = violations(net)
    assert table[["stage", "index", "value"]].values.tolist() == [[2031, 2, pytest.approx(0.3)]]


def test_a_collapsing_feeder_is_still_planned():
    study = Study(feeder([0, 1], [20.0, 10.0], [3.0, 3.0], band=0.1), [0, 1])
    assert not ppl.validate(study.net).converged
    assert ppl.plan_expansion(study.planning_net()).validation.ok


def test_no_time_gives_a_planning_error():
    with pytest.raises(ppl.PlanningError, match="time limit"):
        ppl.plan_expansion(ppl.networks.expansion14(), time_limit_s=0.001)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_returns_the_best_plan_so_far():
    reports = []

    def press_ctrl_c(progress):
        if progress.best_cost and not reports:
            reports.append(progress)
            os.kill(os.getpid(), signal.SIGINT)

    plan = ppl.plan_expansion(ppl.networks.expansion14(), time_limit_s=600, progress=press_ctrl_c)
    assert plan.validation.ok
    assert plan.total_cost <= reports[0].best_cost * (1 + 1e-7)
    assert any("interrupted" in note for note in plan.notes)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
