"""Small scripts, against hand calculations and OpenDSS's own solution."""

import json
from pathlib import Path

import pandapower as pp
import pytest
from opendssdirect import dss

import pp_planning as ppl
from tests.feeders.by_opendss import HEAD, TAIL, by_name, solved

pytestmark = pytest.mark.filterwarnings("ignore::pp_planning.PlanningWarning")

LOAD = "New Load.far bus1=b kv=12.47 kw=3000 kvar=1000 vminpu=0.7\n"


def regulators(*nodes, conn="wye", kv=7.2):
    return "".join(
        f"New Transformer.r{n} phases=1 bank=reg buses=[a.{x} b.{x}] conns=[{conn} {conn}] "
        f"kvs=[{kv} {kv}] kvas=[2000 2000] xhl=0.001 %loadloss=0.0001\n"
        f"New RegControl.r{n} transformer=r{n} winding=2 vreg=125 band=1 ptratio={kv / 0.12}\n"
        for n, x in enumerate(nodes)
    )


def assert_matches(net, power=1e-3, voltage=2e-4):
    report = net.opendss_report
    assert net.res_ext_grid.p_mw.sum() == pytest.approx(report["opendss_source_mw"], rel=power)
    assert report["any_bus_error_pu"] < voltage


def test_a_lateral_has_three_times_the_impedance_and_a_third_of_the_rating(convert):
    net = convert(
        "New Line.spur bus1=a.2 bus2=b.2 linecode=one length=2\n"
        "New Load.x bus1=b.2 phases=1 kv=7.2 kw=300 kvar=0"
    )
    data = net.line[["length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]]
    assert list(data.loc[0]) == pytest.approx([4, 0.3, 0.4, 10, 0.3], rel=1e-3)
    assert list(data.loc[1]) == pytest.approx([2, 2.4, 1.5, 2, 0.04], rel=1e-2)
    assert net.res_line.loading_percent[1] == pytest.approx(100 * 300 / 7.2 / 120, rel=0.02)
    # One phase carries it all through the trunk, where Z_self = (0.9 + 2·0.3)/3 per km.
    drop = 0.3 * 4 * (0.5 / 7.2**2 - 0.3 / 12.47**2)
    assert net.opendss_report["weakest_phase_below_pu"] == pytest.approx(drop, rel=0.1)


@pytest.mark.parametrize(
    "body",
    [
        "New Load.z bus1=a kv=12 kw=4000 kvar=900 model=2\n"
        "New Load.i bus1=a kv=12.47 kw=500 kvar=900 model=5 conn=delta vminpu=0.7\n"
        "New Load.off bus1=a kv=12.47 kw=900 enabled=no\nSet LoadMult=1.2",
        "New Load.zip bus1=a kv=12.47 kw=6000 model=8 zipv=[0.5 0.2 0.3 0.1 0.6 0.3 0] vminpu=0.7",
        LOAD + "New Reactor.series bus1=a bus2=b r=0.2 x=2\nNew Reactor.x bus1=b kv=12.47 kvar=200",
        LOAD + "New Line.x bus1=a bus2=b linecode=three\nNew Capacitor.c bus1=b kv=13.2 kvar=900\n"
        "New Capacitor.d bus1=a kv=12.47 kvar=600 conn=delta numsteps=2 states=[1 0]\n"
        "New Capacitor.off bus1=a kv=12.47 kvar=600 states=[0]",
        LOAD + "New Line.x bus1=a bus2=b linecode=three\nNew Generator.g bus1=b kv=12.47 kw=400\n"
        "New PVSystem.pv bus1=a kv=12.47 kva=900 pmpp=800 irradiance=0.5\n"
        "New Storage.e bus1=a kv=12.47 kwrated=200 kwhrated=800 %stored=50 state=charging",
        "New Transformer.t windings=3 buses=[a c b] kvs=[12.47 0.48 4.16] kvas=[3000 1000 2000] "
        "xhl=9 xht=6 xlt=5 %rs=[0.4 0.9 0.6]\nNew Load.b bus1=b kv=4.16 kw=1500 vminpu=0.7\n"
        "New Load.c bus1=c kv=0.48 kw=600 vminpu=0.7",
        "".join(
            f"New Transformer.t{x} phases=1 windings=3 buses=[a.{x} x{x}.1.0 x{x}.0.2] "
            "kvs=[7.2 0.12 0.12] kvas=[25 25 25] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4\n"
            f"New Line.d{x} phases=2 bus1=x{x}.1.2 bus2=y{x}.1.2 length=0.03 units=km "
            "rmatrix=[1.3|0.4 1.3] xmatrix=[0.5|0.4 0.5] cmatrix=[0|0 0]\n"
            f"New Load.h{x} phases=1 bus1=y{x}.1.2 kv=0.24 kw=20 vminpu=0.7\n"
            for x in "123"
        ),
        "New Wiredata.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft "
        "normamps=530\nNew Linegeometry.g nconds=4 nphases=3 reduce=no\n"
        + "".join(f"~ cond={n + 1} wire=w x={n % 3} h={9 - n // 3} units=m\n" for n in range(4))
        + "New Line.x bus1=a.1.2.3.0 bus2=b.1.2.3.0 geometry=g length=1 units=km\n"
        + LOAD,
    ],
    ids=["loads", "zip", "reactors", "capacitors", "der", "trafo3w", "split", "neutral"],
)
def test_a_balanced_circuit_has_the_same_power_flow(convert, body):
    net = convert(body)
    assert net.opendss_report["left_out"] == []
    assert_matches(net)
    assert net.opendss_report["phase_error_pu"] < 1e-4


def test_a_transformer_keeps_its_tap_phase_shift_and_iron_losses(convert):
    net = convert(
        "New Transformer.t buses=[b a] conns=[wye delta] kvs=[0.48 12.47] kvas=[900 900] xhl=5 "
        "taps=[1 0.975] %noloadloss=0.3 %imag=1\nNew Load.x bus1=b kv=0.48 kw=700 vminpu=0.7"
    )
    data = net.trafo.loc[0, ["vn_hv_kv", "vn_lv_kv", "shift_degree", "pfe_kw"]]
    assert list(data) == pytest.approx([12.47 * 0.975, 0.48, 30, 2.7])
    # pandapower draws the magnetising 1 % halfway along the 5 %, and OpenDSS at a terminal.
    assert_matches(net, voltage=2e-4 + 0.01 * 0.05 / 2)


def test_a_weak_source_keeps_its_impedance(convert):
    net = convert(LOAD.replace("=b", "=a"), head=HEAD.replace("1e6", "80"))
    assert net.res_bus.vm_pu[0] < 1.01 and net.opendss_report["any_bus_error_pu"] < 2e-4
    report = net.opendss_report
    assert report["source_mw"] == pytest.approx(report["opendss_source_mw"], rel=1e-3)


@pytest.mark.parametrize(
    ("bank", "sn_mva"),
    [
        (regulators(1, 2, 3), 6),
        (
            regulators(1.2, 3.2, conn="delta", kv=12.47)
            + "New Line.common phases=1 bus1=a.2 bus2=b.2 r1=1e-3 x1=0 r0=1e-3 x0=0\n",
            2 * 3**0.5,
        ),
    ],
    ids=["wye", "open delta"],
)
def test_a_regulator_bank_is_one_controlled_transformer(convert, bank, sn_mva):
    net = convert(bank + LOAD.replace("kw", "conn=delta kw"))
    assert list(net.trafo.sn_mva) == pytest.approx([sn_mva]) and len(net.line) == 1
    assert_matches(net, voltage=0.007)
    loaded, net.load["scaling"] = net.trafo.tap_pos[0], 0.1
    pp.runpp(net, run_control=True, numba=False)
    assert net.trafo.tap_pos[0] < loaded
    assert net.res_bus.vm_pu[net.trafo.lv_bus[0]] == pytest.approx(125 / 120, abs=0.5 / 120)


def test_regulators_stay_off_if_the_script_says_so(convert):
    net = convert(regulators(1, 2, 3) + LOAD + "Set ControlMode=Off")
    assert net.trafo.tap_pos[0] == 0 and not net.controller.in_service.any()


@pytest.mark.parametrize(
    "opening", ["Open Line.tie 1", "Open Line.tie terminal=2", "Line.tie.enabled=no"]
)
def test_a_tie_is_an_open_switch(convert, opening):
    net = convert(
        "New Line.x bus1=a bus2=b switch=yes r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0\n"
        f"New Line.tie bus1=s bus2=b linecode=three length=1\n{LOAD}{opening}"
    )
    assert set(net.switch.name[~net.switch.closed]) == {"tie"}
    assert list(net.switch.name[net.switch.closed]) == ["x"]
    assert net.line.r_ohm_per_km[2] == pytest.approx(0.3) and ppl.validate(net).ok
    assert_matches(net)


def test_a_part_without_supply_keeps_its_voltage_level(convert):
    net = convert(
        "New Line.x bus1=a bus2=b linecode=three enabled=no\n"
        "New Line.y bus1=b bus2=c linecode=three"
    )
    assert list(net.bus.vn_kv) == [12.47] * 4 and net.res_bus.vm_pu.isna().sum() == 2


def test_what_is_left_out_is_reported_and_saved(convert, tmp_path):
    (tmp_path / "xy.csv").write_text("s, 1, 2\n")
    with pytest.warns(ppl.PlanningWarning, match="Left out of the net: monitor.odd"):
        net = convert(
            "New Monitor.odd element=line.trunk\nNew Line.bare bus1=a bus2=b",
            tail=TAIL + "BusCoords xy.csv",
        )
    assert json.loads(net.bus.geo[0])["coordinates"] == [1, 2] and net.bus.geo[1] is None
    assert [x.split(": ")[1] for x in net.opendss_report["simplified"]] == ["line.bare."] * 2
    saved = ppl.load_study(ppl.save_study(net, tmp_path / "tables"))
    assert saved.opendss_report == net.opendss_report


def test_a_poor_match_is_reported(convert):
    with pytest.warns(ppl.PlanningWarning, match="The equivalent draws 3.* OpenDSS 2"):
        convert("New Load.far bus1=a kv=12.47 kw=3000 vminpu=1.1 vmaxpu=1.2")


@pytest.mark.parametrize(
    ("head", "tail", "message"),
    [
        (HEAD, "New Line.x colour=red", "colour"),
        (HEAD, "Redirect absent.dss", "absent.dss"),
        (HEAD, "", "no voltage base"),
        (HEAD, "DOScmd echo", "DOScmd"),
        (HEAD, f"New Isource.odd bus1=a amps=20{TAIL}", "isource.odd cannot be carried over"),
        (
            HEAD,
            f"New Generator.g bus1=a kv=12.47 kw=90 model=3{TAIL}",
            "generator.g .* its voltage",
        ),
        (HEAD, f"Set CktModel=Positive{TAIL}", "CktModel=Positive"),
        (
            HEAD,
            "New Reactor.x bus1=a bus2=b rmatrix=[9|0 1|0 0 1] xmatrix=[1|0 1|0 0 1]\n"
            + LOAD
            + TAIL,
            "what feeds bus b .* phase a is 0.1.* reactor.x",
        ),
        ("! nothing", "", "defines no circuit"),
    ],
)
def test_a_faulty_script_is_refused_with_its_cause(convert, head, tail, message):
    with pytest.raises(ppl.InputError, match=message):
        convert("", head, tail)


def test_the_directory_and_the_users_own_engine_stay_as_they_were(convert, tmp_path, monkeypatch):
    def state():
        basic = dss.Basic
        flags = basic.AllowChangeDir(), basic.AllowEditor(), basic.AllowForms()
        return Path.cwd(), dss.Circuit.AllElementNames(), basic.DataPath(), flags

    dss("Clear\nNew Circuit.mine\nNew Line.mine bus1=sourcebus bus2=x")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    before = state()
    convert("")
    with pytest.raises(ppl.InputError):
        convert("nonsense")
    assert state() == before


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ppl.InputError, match="no such file"):
        ppl.networks.from_opendss(tmp_path / "master.dss")


def test_nothing_else_runs_a_script(tmp_path):
    (path := tmp_path / "master.DSS").write_text(HEAD + TAIL)
    with pytest.raises(ppl.InputError, match="from_opendss"):
        ppl.load_study(path)


FAR = "New Line.x bus1=b bus2=c linecode=three length=3\n"
UNEQUAL = (
    "New Load.u bus1=c.1 phases=1 kv=7.2 kw=900 pf=0.9\n"
    "New Load.v bus1=c.2.3 phases=1 conn=delta kv=12.47 kw=400 model=4 cvrwatts=0.6 cvrvars=3\n"
)
TO_C = "New Line.y bus1=a bus2=c linecode=three length=2\n" + UNEQUAL
CIRCUITS = {
    "compensation": regulators(1, 2, 3).replace("band=1", "band=1 ctprim=200 r=3 x=5")
    + FAR
    + UNEQUAL,
    "remote bus": regulators(1, 2, 3).replace("vreg=125", "bus=c vreg=121") + FAR + UNEQUAL,
    "one unit idle": regulators(1, 2, 3) + "Disable RegControl.r1\n" + FAR + UNEQUAL,
    "own buses": "".join(
        regulators(x).replace("r0", f"r{x}").replace("b.", f"m{x}.").replace("bank=reg", "")
        + f"New Line.j{x} phases=1 bus1=m{x}.{x} bus2=b.{x} switch=yes\n"
        for x in "123"
    )
    + FAR
    + UNEQUAL,
    "three windings": "New Transformer.t windings=3 buses=[a b t] conns=[wye wye delta] xhl=6 "
    "xht=9 xlt=4 kvs=[12.47 12.47 4.16] kvas=[5000 5000 1500]\n"
    "New RegControl.t transformer=t winding=2 vreg=123 ptratio=60 ptphase=min\n" + FAR + UNEQUAL,
    "capacitors": TO_C + "New Capacitor.k bus1=c kv=12.47 kvar=[300 300] numsteps=2\n"
    "New CapControl.k capacitor=k element=line.y type=kvar ptratio=1 ctratio=1 on=200 off=-100\n"
    "New Capacitor.f bus1=a bus2=a.4.4.4 kv=12.47 kvar=300\n"
    "New Capacitor.d bus1=a.1.2 phases=1 conn=delta kv=12.47 kvar=100",
    "open wye": TO_C
    + "New Transformer.p phases=1 buses=[c.1.0 d.1.2] kvs=[7.2 .48] kvas=[100 100]\n"
    "New Transformer.q phases=1 buses=[c.2.0 d.2.3] kvs=[7.2 .48] kvas=[50 50]\n"
    "New Load.m bus1=d conn=delta kv=.48 kw=60",
    "neutral": TO_C + "New Transformer.t buses=[c d.1.2.3.4] conns=[delta wye] kvs=[12.47 .48] "
    "kvas=[300 300] xhl=4 leadlag=lead\nNew Reactor.e phases=1 bus1=d.4 r=2 x=0\n"
    "New Line.z phases=4 bus1=d.1.2.3.4 bus2=e.1.2.3.4 r1=.3 x1=.1 r0=.3 x0=.4 length=.1 units=km\n"
    "New Load.n bus1=e.2.4 phases=1 kv=.277 kw=30",
    "services": TO_C + "New Line.s bus1=c.3 bus2=l.1 linecode=one length=1\n"
    "New Transformer.t phases=1 windings=3 buses=[l.1 x.1.0 x.0.2] kvs=[7.2 .12 .12] "
    "kvas=[25 25 25] %rs=[.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=.5 %noloadloss=.2\n"
    "New Load.h bus1=x.1 phases=1 kv=.12 kw=9\nNew Load.k bus1=x.1.2 phases=1 kv=.24 kw=6\n"
    "New PVSystem.r bus1=x.1.2 phases=1 kv=.24 kva=5 pmpp=4",
    "weak source": TO_C + "Edit Vsource.source MVAsc3=80 MVAsc1=50\nSet Year=5",
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_each_phase_is_as_in_the_script_at_light_and_heavy_load(convert, name, tmp_path):
    net = convert(CIRCUITS[name])
    own = net.load.scaling.copy()
    for scaling in 0.2, 1.4:
        theirs = solved(HEAD + CIRCUITS[name] + TAIL, "Solve", f"Set LoadMult={scaling}")
        net.load["scaling"] = own * scaling
        found = ppl.validate(net)
        ours = by_name(net, found)
        assert found.radial and {x: ours[x] for x in theirs} == pytest.approx(theirs, abs=2e-4)
    written = solved(f'Compile "{ppl.networks.to_opendss(net, tmp_path / "out")}"')
    assert {x: written[x] for x in theirs} == pytest.approx(theirs, abs=2e-4)


@pytest.mark.parametrize(
    "body",
    [
        "New Transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.5\n"
        "New RegControl.r transformer=r winding=2 vreg=120 band=1 ptratio=60 ctprim=200 r=6 x=8\n",
        "New Line.y bus1=a bus2=b linecode=three length=9\n"
        "New Capacitor.k bus1=b kv=12.47 kvar=2400\nNew CapControl.k capacitor=k element=line.y "
        "terminal=2 type=voltage ptratio=60 on=119 off=125\n",
    ],
    ids=["compensation", "capacitor"],
)
def test_plain_pandapower_follows_the_controls_to_light_load(convert, body):
    net = convert(body + LOAD)
    net.load["scaling"] = 0.1
    pp.runpp(net, run_control=True, numba=False)
    expected = solved(HEAD + body + LOAD + TAIL, "Solve", "Set LoadMult=0.1")["b", "a"]
    assert net.res_bus.vm_pu[net.bus.name == "b"].item() == pytest.approx(expected, abs=0.007)


def test_a_fuse_clears_its_lateral_and_has_a_rating(convert):
    net = convert(
        "New Line.spur bus1=a.1 bus2=b.1 linecode=one length=1\n"
        "New Fuse.f monitoredobj=Line.spur ratedcurrent=40\n"
        "New Load.near bus1=a kv=12.47 kw=100\nNew Load.far bus1=b.1 phases=1 kv=7.2 kw=250 pf=1"
    )
    ppl.set_failure_rate(net, "line", net.line.index, per_year=0.1, repair_h=4)
    assert ppl.reliability(net).saifi == pytest.approx((0.4 + 0.5) / 2)
    net.load.loc[1, "p_mw"] = 0.36
    (row,) = ppl.validate(net).violations.itertuples()
    assert (row.element, row.value) == ("switch", pytest.approx(100 * 360 / 7.2 / 40, rel=0.01))
