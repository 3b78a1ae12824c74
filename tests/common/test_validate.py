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
