"""Timing a study, and its memory, in a process of its own."""

import logging
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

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


def timed(study, net, first_only=False, **keywords):
    """Run ``ppl.plan_<study>``. ``first_only`` stops it at its first plan, as Ctrl-C would."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, study, net, first_only, keywords).result()


def _run(study, net, first_only, keywords):
    quiet()
    history = []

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
    with open("/proc/self/status") as status:
        own_kb = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    children_kb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return Run(seconds, (own_kb + children_kb) / 1024, history, *figures)


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def percent(gap):
    return "none" if gap is None else f"{gap:.2%}"
