import copy

import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.toolbox import nets_equal

import pp_planning as ppl


def found(validation):
    return set(
        validation.violations[["kind", "element", "index"]].itertuples(index=False, name=None)
    )


def test_case33bw_has_its_published_losses_and_is_left_unchanged():
    net = pn.case33bw()
    before = copy.deepcopy(net)
    validation = ppl.validate(net)
    assert validation.ok and validation.radial
    assert validation.losses_mw == pytest.approx(0.20268, abs=1e-5)
    assert nets_equal(net, before)


def test_each_violation_has_its_value_and_limit():
    net = pn.case33bw()
    net.line.loc[0, ["max_i_ka", "max_loading_percent"]] = 0.25, 80
    violations = ppl.validate(net, min_vm_pu=0.914).violations
    pp.runpp(net, numba=False)
    assert violations[["kind", "index", "value", "limit"]].values.tolist() == [
        ["undervoltage", 16, pytest.approx(net.res_bus.vm_pu[16]), 0.914],
        ["undervoltage", 17, pytest.approx(net.res_bus.vm_pu[17]), 0.914],
        ["overload", 0, pytest.approx(net.res_line.loading_percent[0]), 80],
    ]


def test_placeholders_mean_the_default_limits():
    net = pn.case33bw()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.ext_grid["vm_pu"] = 0.0, 2.0, 1.101
    assert found(ppl.validate(net)) == {("overvoltage", "bus", 0)}


def test_an_unsupplied_load_is_found_though_the_power_flow_converges():
    net = pn.case33bw()
    net.line.loc[16, "in_service"] = False
    assert found(ppl.validate(net)) == {("unsupplied", "load", 16)}


def test_loops_and_joined_sources():
    net = pn.case33bw()
    pp.create_line_from_parameters(net, 1, 0, 1, 0.1, 0.1, 0, 1)
    assert ppl.validate(net).ok, "lines side by side are no loop"
    net.line.loc[32, "in_service"] = True
    pp.create_gen(net, 17, 0.0, slack=True)
    violations = ppl.validate(net).violations.set_index("kind")
    assert set(violations.detail["loop"].split(", ")) == {
        f"line {i}" for i in (1, 2, 3, 4, 5, 6, 17, 18, 19, 32)
    }
    assert violations.detail["joined_sources"] == "ext_grid 0, gen 0"
    assert ppl.validate(net, require_radial=False).ok


def test_no_convergence_is_a_violation():
    net = pn.case33bw()
    net.load["scaling"] = 20.0
    assert list(ppl.validate(net).violations.kind) == ["not_converged"]


def test_a_tap_that_pandapower_ignores_is_warned_of():
    net = pn.mv_oberrhein()
    net.trafo["tap_changer_type"] = None
    with pytest.warns(ppl.PlanningWarning, match="ignores tap_pos of trafo 114"):
        ppl.validate(net)


@pytest.mark.parametrize("in_service", [False, True])
def test_a_line_without_reactance_leaves_the_phase_shifts_in(in_service):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformers(net, [0, 0], [1, 1], "40 MVA 110/20 kV")
    net.trafo["shift_degree"] = [150.0, 170.0]
    pp.create_line_from_parameters(net, 1, 2, 1.0, 0.1, 1e-6, 0.0, 0.4, in_service=in_service)
    pp.runpp(net, numba=False)
    net.line["x_ohm_per_km"] = 0.0
    overloads = ppl.validate(net).violations.query("kind == 'overload'")
    assert list(overloads.value) == pytest.approx(list(net.res_trafo.loading_percent))


def test_a_winding_is_judged_although_another_is_dead():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10], in_service=[True, True, False])
    pp.create_ext_grid(net, 0, 1.05)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, 1, 30)
    validation = ppl.validate(net)
    vm_pu = validation.voltages.vm_pu[1]
    assert list(validation.violations.value) == pytest.approx([100 * 30 / 25 / vm_pu])


def test_what_cannot_be_judged_is_named():
    net = pn.case33bw()
    net.line.loc[3, "max_i_ka"] = float("nan")
    with pytest.warns(ppl.PlanningWarning, match="cannot be judged: line 3"):
        assert "1 branch(es) without a rating" in repr(ppl.validate(net))


def test_odd_figures_are_an_error_only_where_pandapower_fails():
    net = pn.case33bw()
    net.line.loc[3, "length_km"] = -0.1
    with pytest.warns(ppl.PlanningWarning, match="line 3, length_km"):
        assert ppl.validate(net).converged
    net.load.loc[2, "p_mw"] = float("nan")
    with pytest.raises(ppl.InputError, match="load 2, p_mw"):
        ppl.validate(net)


def test_an_empty_switch_impedance_joins_the_buses():
    net = pn.case33bw()
    pp.create_load(net, bus := pp.create_bus(net, 12.66), 0.01)
    pp.create_switch(net, 1, bus, "b", z_ohm=float("nan"))
    with pytest.warns(ppl.PlanningWarning, match="z_ohm"):
        vm_pu = ppl.validate(net).voltages.vm_pu
    assert vm_pu[bus] == vm_pu[1]
