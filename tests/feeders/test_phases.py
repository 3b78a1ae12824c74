"""A net with phases is checked as a plain OpenDSS solves it, also after edits and saving."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from opendssdirect import dss
from pandapower.control.controller.DERController import QModelQVCurve, QVCurve

import pp_planning as ppl
from tests.feeders.by_opendss import HEAD, TAIL, by_name, holds, solved

pytestmark = pytest.mark.filterwarnings("ignore::pp_planning.PlanningWarning")

FEEDER = "".join(
    f"New Transformer.r{x} phases=1 bank=reg buses=[a.{x} b.{x}] kvs=[7.2 7.2] kvas=[2000 2000] "
    f"xhl=0.5\nNew RegControl.r{x} transformer=r{x} winding=2 vreg=122 band=2 ptratio=60 "
    "ctprim=200 r=2 x=3\n"
    for x in "123"
) + (
    "New Line.main bus1=b bus2=c linecode=three length=3 units=km\n"
    "New Line.spur bus1=c.2 bus2=d.2 linecode=one length=2 units=km\n"
    "New Load.big bus1=c kv=12.47 kw=1500 kvar=400\n"
    "New Load.farm bus1=d.2 phases=1 kv=7.2 kw=400 kvar=100 model=2\n"
)
SCRIPT = HEAD + FEEDER + TAIL + "Solve"
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def setting(element, index, **cells):
    def edit(net):
        net[element].loc[index, list(cells)] = list(cells.values())

    return edit


def band(net):
    net.controller.object[0].vm_lower_pu += 2 / 120
    net.controller.object[0].vm_upper_pu += 2 / 120


EDITS = {
    "power": (setting("load", 1, p_mw=0.7), "Load.farm.kw=700\nLoad.farm.kvar=100"),
    "model": (
        setting("load", 1, const_z_p_percent=0, const_z_q_percent=0),
        "Edit Load.farm model=1 vminpu=0.5",
    ),
    "phase": (setting("load", 0, ppl_phases="c"), "Edit Load.big phases=1 bus1=c.3 kv=7.19956"),
    "length": (setting("line", 2, length_km=9.0), "Line.spur.length=9"),
    "resistance": (setting("line", 2, r_ohm_per_km=4.8), "Edit Line.spur rmatrix=[1.6] units=km"),
    "type": (
        lambda net: pp.change_std_type(net, 2, CABLE),
        "Edit Line.spur rmatrix=[0.521667] xmatrix=[0.22] cmatrix=[216] units=km",
    ),
    "off": (setting("load", 0, in_service=False), "Disable Load.big"),
    "source": (setting("ext_grid", 0, vm_pu=0.97), "Vsource.source.pu=0.97"),
    "band": (band, "BatchEdit RegControl..* vreg=124"),
    "new generator": (
        lambda net: pp.create_sgen(net, net.load.bus[1], 0.9),
        "New Generator.g bus1=d.2 phases=1 kv=7.2 kw=900 kvar=0",
    ),
    "indices": (lambda net: pp.toolbox.reindex_buses(net, {2: 77, 4: 2}) and None, ""),
}


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    (path := tmp_path_factory.mktemp("feeder") / "master.dss").write_text(SCRIPT)
    return ppl.networks.from_opendss(path)


@pytest.fixture
def net(feeder):
    return copy.deepcopy(feeder)


@pytest.mark.parametrize("name", EDITS)
def test_the_phases_follow_an_edit_of_the_net(net, name):
    edit, command = EDITS[name]
    edit(net)
    assert by_name(net, ppl.validate(net)) == pytest.approx(solved(SCRIPT, command), abs=1e-4)


@pytest.mark.parametrize("name", ["study.json", "study.xlsx", "tables"])
def test_they_survive_saving(name, tmp_path):
    net = ppl.networks.ieee37()
    saved = ppl.load_study(ppl.save_study(net, tmp_path / name))
    texts = (ppl.networks.to_opendss(x, tmp_path / "out").read_text() for x in (net, saved))
    assert next(texts) == next(texts)


def test_names_stay_text_and_no_other_circuit_is_overwritten(net, tmp_path):
    net.name, net.bus["name"] = (
        "a\nClear",
        ["x.1", "x 1", None, "Łódź", "y\nNew Load.z kw=1e5 bus1=s"],
    )
    net.line["name"], net.load["name"] = "length=9 !", ['"', "[1]"]
    path = ppl.networks.to_opendss(net, tmp_path)
    found = solved(f'Compile "{path}"')
    assert sorted(found.values()) == pytest.approx(sorted(solved(SCRIPT).values()), abs=1e-4)
    assert {"x_1", "x_1_2", "bus2", "łódź"} < {bus for bus, _ in found}
    path.write_text("New Circuit.mine")
    with pytest.raises(ppl.InputError, match="is another circuit"):
        ppl.networks.to_opendss(net, tmp_path)


def test_a_plain_net_is_written_as_runpp_3ph_solves_it(tmp_path):
    net = pn.ieee_european_lv_asymmetric()
    theirs = solved(f'Compile "{ppl.networks.to_opendss(net, tmp_path)}"')
    pp.runpp_3ph(net, numba=False)
    for phase in "abc":
        ours = [theirs[str(x).lower(), phase] for x in net.bus.name]
        assert ours == pytest.approx(list(net.res_bus_3ph[f"vm_{phase}_pu"]), abs=1e-4)


def test_bad_data_is_named(net):
    net.load.loc[0, "ppl_phases"], net.line.loc[1, "ppl_phases"] = "a\nClear", "xyz"
    with pytest.raises(ppl.InputError, match=r"(?s)line 1.*ppl_phases.*load 0"):
        ppl.validate(net)


def test_taps_carry_from_step_to_step(net):
    scalings = np.random.default_rng(0).uniform(0.1, 2.4, 30)
    profiles = {("load", "scaling"): pd.DataFrame({0: scalings, 1: scalings})}
    steps, lowest, highest = ppl.validate(net, profiles).steps, [], []
    solved(SCRIPT)
    for scaling in scalings:
        lowest.append(min(vm_pu := solved(f"Set LoadMult={scaling}").values()))
        highest.append(max(vm_pu))
    assert list(steps.min_vm_pu) == pytest.approx(lowest, abs=1e-4)
    assert list(steps.max_vm_pu) == pytest.approx(highest, abs=1e-4)


def test_the_hosting_capacity_of_a_lateral_is_that_of_its_phase(net):
    kw = 1e3 * ppl.hosting_capacity(net, 4, element="load").p_mw.item()
    added = "New Load.new bus1=d.2 phases=1 kv=7.2 kw={} kvar=0 vminpu=0.5"
    assert holds(SCRIPT, added.format(0.999 * kw)) and not holds(SCRIPT, added.format(1.01 * kw))


def test_an_inverter_goes_by_its_own_phase(net):
    pp.create_sgen(net, 4, 0.6, sn_mva=1.0)
    curve = QModelQVCurve(QVCurve([0.5, 1.0, 1.1, 1.5], [0.0, 0.0, -0.8, -0.8]))
    pp.control.DERController(net, 0, q_model=curve)
    net.controller.loc[[0, 1], "in_service"] = False
    vm_pu = by_name(net, ppl.validate(net))["d", "b"]
    added = f"New Generator.g bus1=d.2 phases=1 kv=7.2 kw=600 kvar={-8000 * (vm_pu - 1)}"
    assert vm_pu > 1.01
    assert vm_pu == pytest.approx(solved(SCRIPT, "Set ControlMode=Off", added)["d", "b"], abs=2e-5)


TIED = (
    "New Line.left bus1=a bus2=b linecode=three length=1\n"
    "New Line.right bus1=a bus2=c linecode=three length=1\n"
    "New Line.tie bus1=b{0} bus2=c{0} linecode={1} length=1\nOpen Line.tie 1\n"
    "New Load.x bus1=c kv=12.47 kw=300 conn=delta\n"
)


@pytest.mark.parametrize(
    ("tie", "status"), [(("", "three"), "restored"), ((".1", "one"), "no_route")]
)
def test_only_a_tie_with_all_phases_restores_supply(convert, tie, status):
    net = convert(TIED.format(*tie))
    assert ppl.check_outages(net, [("line", 2)], switchable="all").outages.status.item() == status
    net.switch["closed"], net.line.loc[2, "in_service"] = True, False
    assert ppl.validate(net).ok == (status == "restored")


def test_a_weak_phase_is_found_where_the_equivalent_holds(convert):
    body = "New Load.d bus1=a.1 phases=1 kv=7.2 kw=2300 pf=0.9 vminpu=0.6"
    net = convert(body)
    worst = ppl.validate(net).violations.set_index("kind")
    assert worst.value["undervoltage"] == pytest.approx(
        min(solved(HEAD + body + TAIL).values()), 1e-5
    )
    assert worst.value["overload"] == pytest.approx(dss.PDElements.AllPctNorm()[0], rel=1e-3)
    assert set(worst.detail[["undervoltage", "overload"]]) == {"phase a"}
    assert ppl.validate(net, unbalanced=False).ok
