"""The IEEE feeders: agreement with their scripts, plans, and the making of their bundled tables.

python benchmarks/ieee_feeders.py plans
python benchmarks/ieee_feeders.py agreement|write FOLDER

FOLDER is laid out like IEEETestCases of the OpenDSS distribution. Its scripts are run.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandapower.networks as pn
from harness import print_row, quiet
from opendssdirect import dss

import pp_planning as ppl
from pp_planning.feeders.opendss import read_opendss
from pp_planning.feeders.regulators import soften_regulators
from pp_planning.feeders.tables import build_net
from pp_planning.files import bundled_folder

# The master file, and what it leaves to the script that calls it.
SCRIPTS = {
    "ieee13": ("13Bus/IEEE13Nodeckt.dss", ""),
    "ieee34": ("34Bus/ieee34Mod1.dss", "BusCoords IEEE34_BusXY.csv"),
    "ieee37": ("37Bus/ieee37.dss", "BatchEdit Line.L.* units=kft"),
    "ieee123": ("123Bus/IEEE123Switches.dss", "BusCoords BusCoords.dat"),
    "8500 nodes": ("8500-Node/Master.dss", "BusCoords Buscoords.dss"),
}
# The scripts give no ratings. These are typical of each line code's conductor, in A.
DEFAULT_AMPS = 400
AMPS = {
    "ieee13": {"mtx601": 730, "mtx602": 340, "mtx606": 260, "mtx607": 165}
    | dict.fromkeys(("mtx603", "mtx604", "mtx605"), 230),
    "ieee34": {"300": 230, "301": 180, "302": 140, "303": 140, "304": 180},
    "ieee37": {"721": 550, "722": 385, "723": 200, "724": 135},
    "ieee123": dict.fromkeys("12345678", 530) | {"9": 230, "10": 230, "11": 230, "12": 175},
}


def write_tables(name, script):
    if name not in AMPS:
        return
    tables, circuit = read_opendss(script)
    lines, amps = tables["lines"], AMPS[name]
    # A switch has no line code, and is rated like the feeder's largest conductor.
    rated = [amps.get(x.split()[0], max(amps.values())) for x in lines.std_type]
    lines["max_i_ka"] *= [x / DEFAULT_AMPS for x in rated]
    soften_regulators(net := build_net(tables, name, circuit.f_hz))
    tables["trafos"]["vk_percent"] = net.trafo.vk_percent
    tables["ppl_winding"]["x_share"] = net.ppl_winding.x_share
    for title, table in tables.items():
        path, table = bundled_folder(name) / f"{title}.csv", table.dropna(axis=1, how="all")
        table.to_csv(path, index=False, float_format="%.10g", lineterminator="\n")


def solved(script, *commands):
    """Each node's voltage in pu."""
    dss.Basic.AllowChangeDir(False)
    dss.Commands(f'Compile "{script}"\nSet MaxIterations=100 MaxControlIter=100\nSolve')
    dss.Commands("\n".join([*commands, "Solve"]))
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))


def agreement(name, script):
    """At light and heavy load: with the taps held, and with the controls acting from there."""
    started, cells = time.process_time(), []
    net = ppl.networks.from_opendss(script)
    seconds = f"{time.process_time() - started:.1f} s"
    for acts, scaling in ((x, y) for x in (False, True) for y in (0.3, 1.0, 1.3)):
        theirs = solved(script, f"Set LoadMult={scaling} ControlMode={'Static' if acts else 'Off'}")
        status = net.load.ppl_load_model.map(net.ppl_load_model.set_index("name").status)
        net.load.loc[status == "variable", "scaling"] = scaling
        ours = ppl.validate(net, run_control=acts).phase_voltages
        nodes = ours.bus.map(net.bus.name) + "." + ours.phase.map({"a": "1", "b": "2", "c": "3"})
        cells.append(f"{abs(ours.vm_pu - nodes.map(theirs)).max():.5f}")
    report = net.opendss_report
    balanced = f"{report['source_mw'] / report['opendss_source_mw'] - 1:+.2%}"
    print_row(name, *cells, balanced, f"{report['weakest_phase_below_pu']:.3f}", seconds)


def plans():
    """For 1.5 times the load. The voltages are those of the exported plan in a plain OpenDSS."""
    for name in (*AMPS, "European LV"):
        net = ppl.load_study(name) if name in AMPS else pn.ieee_european_lv_asymmetric()
        ppl.create_stage(net, 2030, load_scaling=1.5 if name in AMPS else 3.0)
        ppl.allow_reinforcement(net)
        plan = ppl.plan_expansion(net)
        with tempfile.TemporaryDirectory() as folder:
            vm_pu = solved(ppl.networks.to_opendss(plan.to_net(), folder))
        vm_pu = [x for node, x in vm_pu.items() if node[-1] in "123"]
        print_row(
            name,
            f"{plan.projects.cost.sum():,.0f}",
            f"{len(plan.investments)} purchases",
            f"{min(vm_pu):.4f} to {max(vm_pu):.4f} pu",
            f"{max(dss.PDElements.AllPctNorm()):.1f} %",
            f"{plan.runtime_s:.0f} s",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["plans", "agreement", "write"])
    parser.add_argument("folder", type=Path, nargs="?")
    arguments = parser.parse_args()
    quiet()
    if arguments.part == "plans":
        return plans()
    for name, (master, rest) in SCRIPTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            script = Path(scratch) / "master.dss"
            script.write_text(f'Compile "{arguments.folder.resolve() / master}"\n{rest}\n', "utf-8")
            (write_tables if arguments.part == "write" else agreement)(name, script)


if __name__ == "__main__":
    main()
