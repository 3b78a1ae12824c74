"""Timing a study, and its memory, in a process of its own."""

import logging
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import pp_planning as ppl


@dataclass
class Run:
    seconds: float
    memory_mb: float
    """The peaks of the process and of its second one, added up."""
    history: list[tuple[float, float | None, float | None]]
    """Time, best cost and bound at each improvement."""
    cost: float = float("inf")
    bound: float | None = None
    gap: float | None = None
    spent: float = float("inf")
    valid: bool = False

    def time_to(self, cost=float("inf")):
        """When a valid plan of at most this cost was first known."""
        times = (
            t for t, best, _ in self.history if best is not None and best <= cost + 1e-7 * abs(cost)
        )
        return next(times, float("inf"))


def quiet():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)


def allow_equipment(net, **measures):
    """`allow_reinforcement` with only the equipment priced, as in the best plans known."""
    ppl.set_settings(net, project_cost=0.0, switching_cost=0.0)
    ppl.allow_reinforcement(net, **measures)
    net.ppl_line_option[["switch_cost", "bay_cost"]] = 0.0
    net.line = net.line.drop(columns="ppl_route", errors="ignore")


def timed(study, net, first_only=False, **keywords):
    """Run ``ppl.plan_<study>``. ``first_only`` stops it at its first plan, as Ctrl-C would."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, study, net, first_only, keywords).result()


def _peak_kb(process):
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return max((int(x.split()[1]) for x in lines if x.startswith("VmHWM")), default=0)


def _watch_children(peaks_kb):
    """`getrusage` would charge a child with its parent's memory at the time of the fork."""
    while True:
        time.sleep(0.2)
        with suppress(OSError):
            for listing in Path("/proc/self/task").glob("*/children"):
                peaks_kb.update(map(_peak_kb, listing.read_text().split()))


def _run(study, net, first_only, keywords):
    quiet()
    history, peaks_kb = [], {0}
    threading.Thread(target=_watch_children, args=(peaks_kb,), daemon=True).start()

    def listen(progress):
        history.append((progress.elapsed_s, progress.best_cost, progress.lower_bound))
        if first_only and progress.best_cost is not None:
            raise KeyboardInterrupt

    function, started, figures = getattr(ppl, f"plan_{study}"), time.monotonic(), ()
    try:
        plan = function(net, progress=listen, **keywords)
        figures = (
            plan.total_cost,
            plan.lower_bound,
            plan.gap,
            plan.investments.cost.sum(),
            plan.validation.ok,
        )
    except ppl.PlanningError as error:
        print(f"  ({str(error).splitlines()[0]})")
    seconds = time.monotonic() - started
    return Run(seconds, (_peak_kb("self") + max(peaks_kb.copy())) / 1024, history, *figures)


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def percent(gap):
    return "none" if gap is None else f"{gap:.2%}"
