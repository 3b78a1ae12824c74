"""The bundled case against its published and reference figures."""

import re
from dataclasses import replace

import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_planning as ppl
from pp_planning.core.clock import Clock
from pp_planning.files import bundled_folder
from pp_planning.studies.dispatch.optimise import optimise
from pp_planning.studies.dispatch.problem import read_problem

REFERENCE = pd.read_csv(bundled_folder("dispatch15") / "reference_front.csv")


@pytest.fixture(scope="module")
def net():
    return ppl.networks.dispatch15()


@pytest.fixture(scope="module")
def problem(net):
    settings = {"weight": 1.0, "contract": "billed", "emission_cost_per_t": 1000.0}
    return read_problem(net, settings | {"stage": None, "max_emission_t": {}})


@pytest.mark.parametrize("contract", ["enforced", "ignored", "billed"])
def test_model_matches_every_reference_row(problem, contract):
    """Without the power flows, which would take five times as long as the solves."""
    for row in REFERENCE[REFERENCE.contract == contract].itertuples():
        accounts = replace(problem.accounts, mode=contract, weight=row.weight)
        schedule = optimise(problem.with_accounts(accounts), "pounce", Clock(600)).schedule
        assert accounts.bill(schedule) == approx(row.total_cost, rel=1e-4)
        assert accounts.total(*accounts.pollutants, schedule) * 1e3 == approx(row.nox_kg, rel=1e-3)


def test_front_by_weights(net):
    plan = ppl.plan_dispatch(net, contract="ignored", front="weights", front_points=3)
    reference = REFERENCE.query("contract == 'ignored' and weight in (0, 0.5, 1)")
    assert list(plan.front.weight) == [0, 0.5, 1]
    assert list(plan.front.total_cost) == approx(list(reference.total_cost), rel=1e-4)
    assert list(plan.front.min_vm_pu) == approx(list(reference.min_vm_pu), abs=1e-3)
    assert list(plan.plot("front").axes[0].lines[0].get_xdata()) == list(plan.front.NOx_t)


@pytest.mark.parametrize(
    ("contract", "cost", "nox_kg"),
    [("enforced", 244_898.62, 9_382.06), ("ignored", 284_806.21, 14_117.05)],
)
def test_published_schedules_cost_as_published_but_do_not_balance(net, contract, cost, nox_kg):
    plan = ppl.check_dispatch(net, ppl.networks.dispatch15_schedule(contract))
    assert plan.total_cost == approx(cost, abs=0.01)
    assert plan.NOx_t * 1000 == approx(nox_kg, abs=0.01)
    assert not plan.validation.ok
    assert set(plan.validation.violations.kind) == {"imbalance"}
    imbalance = plan.periods.set_index("level").imbalance_mw
    assert 11 < imbalance["4"] < 13
    assert imbalance.drop(["4", "5"]).between(0.1, 0.45).all()
    assert plan.balanced_cost > plan.total_cost


def test_plan_survives_files_and_plain_pandapower(net, tmp_path):
    reread = pp.from_json_string(pp.to_json(net))
    before = pp.to_json(reread)
    plan = ppl.plan_dispatch(reread, weight=0.5)
    assert pp.to_json(reread) == before
    assert (plan.status, plan.lower_bound) == ("feasible", None)
    assert "local" in plan.notes[0]

    loaded = ppl.load_plan(plan.save(tmp_path))
    pd.testing.assert_frame_equal(loaded.schedule, plan.schedule)
    period = loaded.to_net(level="4")
    pp.runpp(period, numba=False)
    scheduled = plan.schedule.query("level == '4' and element == 'ext_grid'").p_mw.item()
    assert period.res_ext_grid.p_mw.item() == approx(scheduled, abs=1e-4)
    assert period.res_load.p_mw.sum() == approx(840.0)
    assert loaded.plot().axes[0].get_title() == "Schedule"
    with pytest.raises(ppl.InputError, match="not 'front'"):
        loaded.plot("front")
    for text in (repr(plan), plan._repr_html_(), (tmp_path / "report.html").read_text("utf-8")):
        assert not re.search("No investments|What to build|could not be drawn", text)

    again = ppl.check_dispatch(net, pd.read_csv(tmp_path / "schedule.csv"))
    assert again.validation.ok
    assert again.total_cost == approx(244_683.99, rel=1e-6)
