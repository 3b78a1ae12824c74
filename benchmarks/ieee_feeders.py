"""The IEEE feeders beside OpenDSS, and the making of their bundled tables.

python benchmarks/ieee_feeders.py FOLDER [--write]

FOLDER is laid out like IEEETestCases of the OpenDSS distribution. Its scripts are run.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandapower as pp
from harness import print_row, quiet

import pp_planning as ppl
from pp_planning.feeders.opendss import compare, read_opendss
from pp_planning.feeders.regulators import settle, soften_regulators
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
    tables, circuit = read_opendss(script)
    lines, amps = tables["lines"], AMPS[name]
    # A switch has no line code, and is rated like the feeder's largest conductor.
    rated = [max(amps.values()) if x is None else amps[x] for x in lines.std_type]
    lines["max_i_ka"] *= [x / DEFAULT_AMPS for x in rated]
    lines["c_nf_per_km"] = lines.c_nf_per_km.round(6)
    net = build_net(tables, name, circuit.f_hz)
    soften_regulators(net)
    if not settle(net):
        raise SystemExit(f"The regulators of {name} do not settle.")
    tables["trafos"][["vk_percent", "tap_pos"]] = net.trafo[["vk_percent", "tap_pos"]]
    bundled_folder(name).mkdir(exist_ok=True)
    for title, table in tables.items():
        path = bundled_folder(name) / f"{title}.csv"
        table.to_csv(path, index=False, float_format="%.7g", lineterminator="\n")


def show(label, net, circuit, seconds="", **options):
    pp.runpp(net, numba=False, **options)
    x = compare(net, circuit)
    print_row(
        label,
        f"{x['source_mw'] * 1e3:,.1f} ({x['opendss_source_mw'] * 1e3:,.1f})",
        f"{x['source_mw'] / x['opendss_source_mw'] - 1:+.2%}",
        f"{x['losses_mw'] * 1e3:,.1f} ({x['opendss_losses_mw'] * 1e3:,.1f})",
        f"{x['three_phase_error_pu']:.4f}",
        f"{x['any_bus_error_pu']:.4f}",
        f"{x['weakest_phase_below_pu']:.4f}",
        f"{x['min_vm_pu']:.3f} ({x['opendss_min_vm_pu']:.3f})",
        seconds,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="remake the tables in networks/")
    arguments = parser.parse_args()
    quiet()
    print_row(
        *("Net", "Source, kW (OpenDSS)", "Error", "Losses, kW (OpenDSS)"),
        *("Error at three-phase buses, pu", "At any bus", "Weakest phase below"),
        *("Lowest voltage (OpenDSS)", "CPU time"),
    )
    for name, (master, rest) in SCRIPTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            script = Path(scratch) / "master.dss"
            script.write_text(f'Compile "{arguments.folder.resolve() / master}"\n{rest}\n', "utf-8")
            started = time.process_time()
            net = ppl.networks.from_opendss(script)
            seconds = f"{time.process_time() - started:.1f} s"
            circuit = read_opendss(script)[1]
            show(f"{name}, converted", net, circuit, seconds)
            if name in AMPS:
                if arguments.write:
                    write_tables(name, script)
                show(f"{name}, bundled", ppl.load_study(name), circuit)
                show(f"{name}, with control", ppl.load_study(name), circuit, run_control=True)


if __name__ == "__main__":
    main()
