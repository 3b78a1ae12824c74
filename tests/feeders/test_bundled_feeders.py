"""The bundled feeders, against OpenDSS's figures and the published ones."""

import pandapower as pp
import pytest
from typer.testing import CliRunner

import pp_planning as ppl
from pp_planning.cli import app
from pp_planning.sources import bundled_cases

pytestmark = pytest.mark.filterwarnings("ignore::pp_planning.PlanningWarning")

# From OpenDSS: kW from the source, and the mean over the phases at some far buses.
OPENDSS = {
    "ieee13": (3567.1, {"675": 0.994, "634": 0.9927}),
    "ieee34": (2047.0, {"814": 0.9769, "840": 1.0379, "890": 0.9273}),
    "ieee37": (2588.4, {"724": 0.9798, "741": 0.9675}),
    "ieee123": (3615.2, {"66": 0.9949, "83": 1.0453, "151": 1.0012}),
}


@pytest.mark.parametrize("name", OPENDSS)
def test_a_feeder_matches_opendss_at_the_taps_that_it_settles_on(name):
    net, (source_kw, voltages) = ppl.load_study(name), OPENDSS[name]
    stored = net.trafo.tap_pos.copy()
    assert len(net.controller) == stored.count() > 0
    for run_control in (False, True):
        pp.runpp(net, numba=False, run_control=run_control)
        assert net.res_ext_grid.p_mw.sum() * 1e3 == pytest.approx(source_kw, rel=0.01)
        vm_pu = net.res_bus.vm_pu.set_axis(net.bus.name)
        assert dict(vm_pu[list(voltages)]) == pytest.approx(voltages, abs=0.005)
    assert net.trafo.tap_pos.equals(stored)


@pytest.mark.parametrize("name", [*OPENDSS, "feeder69"])
def test_a_feeder_is_radial_and_rated_and_only_transformers_are_overloaded(name):
    net = ppl.load_study(name)
    ppl.allow_reinforcement(net)
    validation = ppl.validate(net)
    assert validation.radial and (net.line.max_i_ka > 0).all()
    overloaded = {"ieee34": ["xfm1"], "ieee37": ["subxf"]}.get(name, [])
    assert list(validation.violations.element) == ["trafo"] * len(overloaded)
    assert list(net.trafo.name[validation.violations["index"]]) == overloaded


@pytest.mark.parametrize("name", ["ieee34", "ieee123"])
def test_regulators_in_series_converge_at_their_highest_taps(name):
    net = ppl.load_study(name)
    net.trafo["tap_pos"] = net.trafo.tap_max
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.max() > 1.1


def test_the_ties_of_the_123_node_feeder_are_open_switches():
    net = ppl.networks.ieee123()
    ties = net.line.loc[net.switch.element[~net.switch.closed]]
    ends = zip(net.bus.name[ties.from_bus], net.bus.name[ties.to_bus], strict=True)
    assert list(ends) == [("151", "300"), ("54", "94")]
    assert net.bus.geo.notna().all()


def test_the_69_bus_feeder_has_its_published_losses():
    net = ppl.networks.feeder69()
    assert ppl.validate(net).losses_mw * 1e3 == pytest.approx(224.992, abs=1e-3)
    net.switch["closed"] = ~net.switch.name.isin(["14-15", "56-57", "61-62", "11-43", "13-21"])
    assert ppl.validate(net).losses_mw * 1e3 == pytest.approx(98.605, abs=1e-3)


def test_the_69_bus_feeder_reconfigures_to_the_best_state_known():
    def stop_there(progress):
        if progress.best_cost is not None and progress.best_cost < 98.606 * 8.76:
            raise KeyboardInterrupt

    plan = ppl.plan_reconfiguration(ppl.networks.feeder69(), time_limit_s=60, progress=stop_there)
    assert plan.validation.losses_mw * 1e3 == pytest.approx(98.605, abs=1e-3)


def test_the_command_line_knows_them():
    listed = [x.split()[0] for x in CliRunner().invoke(app, ["list"]).output.splitlines()]
    assert {*OPENDSS, "feeder69"} <= set(listed)
    assert not {"from_opendss", "all_studies"} & set(bundled_cases())
    assert CliRunner().invoke(app, ["validate", "ieee123"]).exit_code == 0
