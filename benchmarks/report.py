"""The size and speed of the report of a large net: python benchmarks/report.py [BUSES] [FOLDER]

The plan is made up, since only its size matters: every tenth cable of a town is bought in each of
two stages. Times are CPU seconds, of this process and of the page in Chromium.
"""

import copy
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower as pp
from playwright.sync_api import sync_playwright

import pp_planning as ppl
from pp_planning.inputs.limits import Limits
from pp_planning.results.data import investment_table
from pp_planning.results.report import render_report
from pp_planning.validation.validate import validate_nets

CABLE, FEEDER_BUSES, SPACING_M = "NA2XS2Y 1x95 RM/25 12/20 kV", 100, 100.0
STAGES = {2030: 1.0, 2035: 1.5}


def made_up_plan(buses):
    numbers = np.arange(buses)
    feeder, step = np.divmod(numbers, FEEDER_BUSES)
    angle = 2 * np.pi * feeder / (feeder.max() + 1) + np.sin(step / 5) / 20
    places = SPACING_M * (step + 1) * np.array([np.cos(angle), np.sin(angle)])
    net = pp.create_empty_network("town")
    pp.create_buses(net, buses + 1, 20.0, geodata=[*map(tuple, places.T.tolist()), (0.0, 0.0)])
    pp.create_ext_grid(net, buses)
    pp.create_lines(net, np.where(step, numbers - 1, buses), numbers, SPACING_M / 1e3, CABLE)
    pp.create_loads(net, numbers, 0.02 + 0.03 * feeder / (feeder.max() + 1))
    ppl.create_stages(net, list(STAGES), load_scaling=list(STAGES.values()))
    ppl.create_load_level(net, "peak", 8760)
    solved, rows = {}, []
    for n, (year, scaling) in enumerate(STAGES.items()):
        solved[year, "peak"] = copy.deepcopy(net)
        solved[year, "peak"].load.scaling = scaling
        rows += [(year, "line", x, CABLE, 6000.0) for x in numbers[step // 10 == n]]
    return ppl.Plan(
        study="expansion",
        costs={"investment": 6000.0 * len(rows)},
        lower_bound=None,
        investments=investment_table(rows),
        validation=validate_nets(solved, Limits.from_settings({})),
        settings={},
        runtime_s=0.0,
        _net=net,
        _solved=solved,
        _edits={},
    )


def time_in_browser(path):
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        steps = {
            "open": lambda: page.goto(path.as_uri()),
            "colour by loading": lambda: page.select_option("[name='Colour by']", "Loading"),
            "other stage": lambda: page.select_option("[name=Stage]", "2030"),
            "zoom in": lambda: page.click(".leaflet-control-zoom-in"),
            "find a project": lambda: page.locator("#build tbody tr").first.click(),
        }
        spent = 0.0
        for name, step in steps.items():
            step()
            page.wait_for_timeout(1000)
            metrics = tools.send("Performance.getMetrics")["metrics"]
            total = next(x["value"] for x in metrics if x["name"] == "TaskDuration")
            print(f"{name}: {total - spent:.2f} s")
            spent = total


if __name__ == "__main__":
    plan = made_up_plan(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(sys.argv[2] if len(sys.argv) > 2 else scratch).resolve() / "report.html"
        started = time.process_time()
        path.write_text(render_report(plan), "utf-8")
        print(f"report: {time.process_time() - started:.1f} s, {path.stat().st_size / 1e6:.1f} MB")
        time_in_browser(path)
