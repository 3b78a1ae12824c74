"""The bundled case, and the cost formula."""

import shutil

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.files import bundled_folder

from .enumeration import annuity, holds_limits, is_radial_and_supplied
from .feeders import Study, feeder

FOLDER = bundled_folder("expansion14")


def solve():
    return ppl.plan_expansion(ppl.networks.expansion14(), gap=0.0062, time_limit_s=400)


@pytest.fixture(scope="module")
def plan():
    return solve()


def test_nine_valid_nets_near_the_published_cost(plan):
    demand = pd.read_csv(FOLDER / "demand_mva.csv")
    for stage in (1, 2, 3):
        for level, scaling in ("low", 0.7), ("mid", 0.83), ("peak", 1.0):
            net = plan.to_net(stage, level)
            assert is_radial_and_supplied(net) and holds_limits(net)
            load_mw = net.res_load.p_mw.sum()
            assert load_mw == pytest.approx(0.9 * scaling * demand[f"stage_{stage}"].sum())
            assert net.res_sgen.p_mw.sum() <= 0.25 * load_mw + 1e-6
    assert plan.total_cost == pytest.approx(271_066_675, rel=0.001)  # The best known.
    assert plan.status == "optimal"
    assert plan.investments.groupby("stage").cost.sum().max() <= 3e6


def cost_by_hand(plan, lossless=False):
    i, bought = 0.071, plan.investments
    lifetime = bought.element.map({"line": 25, "trafo": 15, "sgen": 20, "substation": 100})
    total = ((1 + i) ** -bought.stage / i * annuity(bought.cost, lifetime, i)).sum()
    generators = bought[bought.element == "sgen"].set_index("index")
    per_mwh = generators.option.map(
        {
            "conventional 1": 47 + 40 * 0.365,
            "conventional 2": 45 + 40 * 0.365,
            "wind 1": 40 * 0.0276,
            "wind 2": 40 * 0.0276,
        }
    )
    for t in (1, 2, 3):
        running = 0.05 * generators.cost[generators.stage <= t].sum()
        for level, hours, price in ("low", 2000, 57.7), ("mid", 5760, 70), ("peak", 1000, 85.3):
            net = plan.to_net(t, level)
            pp.runpp(net, numba=False)
            demand_mw = net.res_load.p_mw.sum() - net.res_sgen.p_mw.sum()
            imported_mw = demand_mw if lossless else net.res_ext_grid.p_mw.sum()
            running += hours * (price + 40 * 0.632) * imported_mw
            running += hours * (per_mwh * net.res_sgen.p_mw).sum()
        running += 450 * (net.line.in_service & net.switch.set_index("element").closed).sum()
        running += net.trafo.sn_mva[net.trafo.in_service].map({7.5: 1000, 12: 2000, 15: 3000}).sum()
        total += (1 + i) ** -t * running * (1 + (t == 3) / i)
    return total


def test_the_total_cost_follows_from_investments_and_nets(plan):
    assert plan.total_cost == pytest.approx(cost_by_hand(plan), rel=1e-9)


def test_a_new_transformer_follows_its_substation(plan):
    bought, net = plan.investments, ppl.networks.expansion14()
    opened = bought[bought.element == "substation"].set_index("option").stage
    trafos = bought[bought.element == "trafo"]
    assert len(trafos)
    for stage, index in zip(trafos.stage, trafos["index"], strict=True):
        assert opened[f"substation {net.trafo.lv_bus[index]}"] <= stage


def test_the_same_seed_gives_the_same_plan(plan):
    again = solve()
    pd.testing.assert_frame_equal(again.investments, plan.investments)
    assert again.total_cost == plan.total_cost


def test_apply_writes_the_decisions_up_to_a_stage(plan):
    net = ppl.networks.expansion14()
    plan.apply(net, stage=2)
    planned = plan.to_net(2)
    for element, columns in (
        ("line", ["in_service", "r_ohm_per_km"]),
        ("trafo", ["in_service", "sn_mva"]),
        ("switch", ["closed"]),
        ("sgen", ["in_service", "p_mw"]),
    ):
        pd.testing.assert_frame_equal(net[element][columns], planned[element][columns])
    with pytest.raises(ppl.InputError, match="line"):
        plan.apply(feeder([0], [1.0], [0.1]))


def test_the_published_physics_gives_the_reference_cost():
    plan = ppl.plan_expansion(
        ppl.networks.expansion14(), physics="published", gap=1e-2, time_limit_s=400
    )
    assert plan.total_cost == pytest.approx(271_321_325, rel=0.01)
    assert plan.total_cost == pytest.approx(cost_by_hand(plan, lossless=True), rel=1e-6)
    assert plan.validation.ok == all(
        holds_limits(plan.to_net(t, x)) for t in plan.stages for x in plan.levels
    )


@pytest.mark.parametrize("rate", [0.0, 0.08])
def test_stages_years_apart_with_a_finite_horizon(rate):
    net = Study(
        feeder([0], [2.0], [3.0]), [0], growth=[], levels=[(1000, 1, 1, 1.0)]
    ).planning_net()
    ppl.create_stages(net, [2030, 2034], load_scaling=[1, 2])
    plan = ppl.plan_expansion(net, interest_rate=rate, horizon_years=10)
    assert plan.investments[["stage", "cost"]].values.tolist() == [[2034, 100_000]]
    years = np.arange(1, 11)
    mwh = [1000 * plan.to_net(2030 if year < 5 else 2034).res_ext_grid.p_mw.sum() for year in years]
    yearly = annuity(100_000, 40, rate) if rate else 100_000 / 40
    expected = (
        (mwh + (years >= 5) * yearly / (1 + rate)) * (1 + rate) ** -years.astype(float)
    ).sum()
    assert plan.total_cost == pytest.approx(expected)


def edited(tmp_path, **files):
    folder = shutil.copytree(FOLDER, tmp_path / "case")
    for name, (old, new) in files.items():
        path = folder / f"{name}.csv"
        path.write_text(path.read_text().replace(old, new))
    return folder


def test_feeder_tables_name_every_bad_cell(tmp_path):
    folder = edited(
        tmp_path,
        branches=("4,5,0.1524", "4,5,-1"),
        settings=("voltage_kv", "voltage"),
        levels=("hours", "huors"),
    )
    with pytest.raises(ppl.InputError) as error:
        ppl.networks.from_feeder_tables(folder)
    for part in ("branches.csv, row 3, length_km", "no setting 'voltage'", "voltage_kv", "huors"):
        assert part in str(error.value)


def test_feeder_tables_name_an_unknown_bus(tmp_path):
    with pytest.raises(ppl.InputError, match="row 2, to_bus: bus 33"):
        ppl.networks.from_feeder_tables(edited(tmp_path, branches=("4,3,", "4,33,")))


def test_feeder_tables_follow_the_stated_assumptions(tmp_path):
    net = ppl.networks.expansion14()
    line, trafo = net.line.loc[0], net.trafo.loc[0]
    assert (line.r_ohm_per_km, np.hypot(line.r_ohm_per_km, line.x_ohm_per_km)) == pytest.approx(
        (0.9 * 0.732, 0.732)
    )
    assert line.max_i_ka * 20 * 3**0.5 == pytest.approx(14.775)
    assert trafo.vk_percent / 100 * 20**2 / 7.5 == pytest.approx(0.25)
    folder = edited(tmp_path)
    pd.read_csv(folder / "conductors.csv").assign(r_ohm_per_km=0.2, x_ohm_per_km=0.3).to_csv(
        folder / "conductors.csv", index=False
    )
    assert ppl.networks.from_feeder_tables(folder).line.x_ohm_per_km[0] == 0.3
