"""The plan as a user meets it."""

import copy

import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

import pp_planning as ppl
from pp_planning.studies.design import planning as study

from . import tiny


@pytest.fixture(scope="module")
def planned():
    net = ppl.networks.random_design(22, 3)
    ppl.create_load_level(net, "night", 3000, load_scaling=0.3, price_per_mwh=50)
    before = copy.deepcopy(net)
    plan = ppl.plan_design(net, gap=0.1, time_limit_s=600)
    assert nets_equal(net, before)
    return net, plan


def test_the_result_is_a_plain_two_voltage_net(planned):
    given, plan = planned
    net = plan.to_net()
    pp.runpp(net, numba=False)
    assert set(net.bus.vn_kv) == {110, 20, 0.4}
    assert len(net.line) + len(net.trafo) == len(net.bus) - 1
    assert net.res_bus.vm_pu.between(0.9, 1.1).all()
    assert net.res_load.p_mw.sum() == pytest.approx(given.load.p_mw.sum())
    for table in net.line, net.trafo:
        assert table.in_service.all()
        assert table.std_type.notna().all()
    assert net.bus.geo.notna().all()
    assert net.line.geo.notna().all()


def test_the_cost_follows_from_the_purchases_and_power_flows(planned):
    _, plan = planned
    bought = plan.investments
    cost = (bought.cost * 0.05 / (1 - 1.05**-bought.lifetime_years)).sum()
    for level, hours, price in ("peak", 2500, 100), ("night", 3000, 50):
        net = plan.to_net(level=level)
        cost += hours * (price * net.res_ext_grid.p_mw.sum() + 75 * net.res_sgen.p_mw.sum())
    assert plan.total_cost == pytest.approx(cost, rel=1e-6)
    assert 0 < plan.gap <= 0.1
    assert sum("illustrative" in note for note in plan.notes) == 2


def test_the_design_goes_straight_into_expansion(planned):
    net = planned[1].to_net()
    assert ppl.plan_expansion(net, time_limit_s=600).investments.empty


def test_saving_applying_and_plotting(planned, tmp_path):
    given, plan = planned
    reopened = ppl.load_plan(plan.save(tmp_path))
    net = copy.deepcopy(given)
    reopened.apply(net)
    assert ppl.validate(net).losses_mw == pytest.approx(plan.validation.losses_mw)
    axes = reopened.plot().axes[0]
    drawn = {x.get_label(): x for x in axes.collections}
    for (level, name), lines in plan.to_net().line.groupby(["ppl_catalogue", "std_type"]):
        label = f"{level.upper()}: {name}, {lines.length_km.sum():.2f} km"
        assert len(drawn[label].get_segments()) == len(lines)
    (scale,) = axes.artists
    assert scale.txt_label.get_text() == "200 m"
    assert scale.size_bar.get_children()[0].get_width() == pytest.approx(200)
    assert len(reopened.plot("voltages").axes[0].collections) == 3


def test_the_network_is_sized_for_the_last_stage():
    net = tiny.study([(0, 1, 1.0)], [], {1: 40}, sites=[1])
    assert list(ppl.plan_design(net, time_limit_s=600).transformers.std_type) == ["50 kVA"]
    ppl.create_stages(net, [2030, 2040], load_scaling=[1.0, 1.5])
    plan = ppl.plan_design(net, horizon_years=20, time_limit_s=600)
    assert list(plan.transformers.std_type) == ["120 kVA"]
    assert plan.costs["grid_energy"] == pytest.approx(tiny.HOURS * tiny.PRICE * 0.05)


def test_a_dear_generator_runs_only_as_far_as_a_weak_line_needs_it():
    net = tiny.study([(0, 1, 1.0)], [], {1: 100}, sites=[1], generators=[1])
    net.ppl_sgen_option["cost_per_mwh"] = 150.0
    net.std_types["line"]["mv"]["max_i_ka"] = 0.08 / (3**0.5 * 10)
    plan = ppl.plan_design(net, time_limit_s=600)
    assert plan.status == "optimal"
    assert plan.to_net().res_line.loading_percent[0] == pytest.approx(100, abs=0.05)


def test_pandapower_has_the_last_word(monkeypatch):
    """With the search misled into overloading a transformer, the AC loop puts it right."""
    read = study.read_problem

    def misread(net, settings):
        problem = read(net, settings)
        problem.arcs.rating[:] *= 1.05
        return problem

    monkeypatch.setattr(study, "read_problem", misread)
    plan = ppl.plan_design(tiny.study([(0, 1, 1.0)], [], {1: 51}, sites=[1]), time_limit_s=600)
    assert list(plan.transformers.std_type) == ["120 kVA"]
    assert plan.lower_bound is None


def test_no_proof_is_claimed_where_pandapower_judges_otherwise():
    """At a low voltage 47 kW overloads 50 kVA by current, but not by power."""
    net = tiny.study([(0, 1, 1.0)], [], {1: 47}, sites=[1])
    net.ext_grid["vm_pu"] = 0.945
    pp.set_user_pf_options(net, trafo_loading="power")
    plan = ppl.plan_design(net, time_limit_s=600)
    assert plan.total_cost > tiny.ac_optimum(net) + 100
    assert (plan.status, plan.lower_bound) == ("feasible", None)
    assert any("differ on the loading of trafo 0" in note for note in plan.notes)


def test_infeasibility_is_not_proved_where_pandapower_judges_otherwise():
    net = tiny.study([(0, 1, 1.0)], [(1, 2, 1.5)], {2: 60}, sites=[1])
    pp.set_user_pf_options(net, trafo_loading="power")
    with pytest.raises(ppl.InfeasibleError, match="That is no proof") as caught:
        ppl.plan_design(net, time_limit_s=600)
    assert not caught.value.proved


def test_a_transformer_with_iron_losses_alone():
    net = tiny.study([(0, 1, 1.0)], [], {1: 40}, sites=[1])
    for name in "50 kVA", "120 kVA":
        net.std_types["trafo"][name] |= {"vkr_percent": 0.0, "pfe_kw": 0.1, "i0_percent": 0.2}
    plan = ppl.plan_design(net, time_limit_s=600)
    assert (plan.status, plan.total_cost) == ("optimal", pytest.approx(tiny.ac_optimum(net)))


def test_a_placeholder_rating_does_not_upset_the_solver():
    net = tiny.study([(0, 1, 1.0)], [], {1: 4}, sites=[1])
    net.std_types["line"]["mv"]["max_i_ka"] = 99999.0
    with pytest.raises(ppl.InfeasibleError, match="No design can meet"):
        ppl.plan_design(net, min_vm_pu=0.9999, time_limit_s=600)
    assert tiny.ac_optimum(net, min_vm_pu=0.9999) == float("inf")


@pytest.mark.parametrize("method", ["auto", "node", "split", "hybrid4"])
def test_an_interrupt_returns_the_first_design_and_builds_no_model(method, monkeypatch):
    def stop(progress):
        raise KeyboardInterrupt

    monkeypatch.setattr("pp_planning.solvers.linear.Solver.solve", None)
    plan = ppl.plan_design(tiny.two_villages(), method, progress=stop, time_limit_s=600)
    net = plan.to_net()
    pp.runpp(net, numba=False)
    assert net.res_load.p_mw.sum() == pytest.approx(0.088)
    assert any("interrupted" in note for note in plan.notes)
