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


# Likewise the losses in kW and the weakest phase, and what carries more than its rating.
BY_PHASE = {
    "ieee13": (112.4, 0.9608, ["trafo"]),
    "ieee34": (273.5, 0.9231, ["trafo"]),
    "ieee37": (152.3, 0.8710, ["trafo"]),
    "ieee123": (96.0, 0.9792, ["line"]),
}


@pytest.mark.parametrize("name", OPENDSS)
def test_the_balanced_equivalent_has_the_mean_of_the_phases(name):
    net, (source_kw, voltages) = ppl.load_study(name), OPENDSS[name]
    for run_control in (False, True):
        pp.runpp(net, numba=False, run_control=run_control)
        assert net.res_ext_grid.p_mw.sum() * 1e3 == pytest.approx(source_kw, rel=0.01)
        vm_pu = net.res_bus.vm_pu.set_axis(net.bus.name)
        assert dict(vm_pu[list(voltages)]) == pytest.approx(voltages, abs=0.005)


@pytest.mark.parametrize("name", BY_PHASE)
def test_a_feeder_is_checked_on_its_phases(name):
    net, (losses_kw, weakest, overloaded) = ppl.load_study(name), BY_PHASE[name]
    found = ppl.validate(net)
    assert found.radial and (net.line.max_i_ka > 0).all()
    assert found.losses_mw * 1e3 == pytest.approx(losses_kw, abs=0.1)
    assert found.phase_voltages.vm_pu.min() == pytest.approx(weakest, abs=1e-4)
    assert list(found.violations.query("kind == 'overload'").element.unique()) == overloaded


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
    assert not {"from_opendss", "to_opendss", "all_studies"} & set(bundled_cases())
    assert CliRunner().invoke(app, ["validate", "feeder69"]).exit_code == 0
