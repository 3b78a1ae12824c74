"""Where a discrete tap comes to rest within its band depends on where it starts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

from pandapower import pandapowerNet

from ...inputs.copies import working_copy
from ...inputs.profiles import Profiles, write_step
from ...results.data import load_mw
from ...validation.controllers import run_controllers, tap_controllers
from ..problem import Problem

Tap = Literal["first", "start", "last"]
"""The tap that gives the lowest voltage, the net's own, and the one that gives the highest."""


def starting_at(problem: Problem, tap: Tap) -> Problem:
    """From either end of its range, a tap stops at the nearer edge of its band."""
    if tap == "start":
        return problem
    rule = problem.variants.regulation
    variants = replace(problem.variants, regulation=rule._replace(start=getattr(rule, tap)))
    return replace(problem, variants=variants)


def with_settled_taps(
    net: pandapowerNet, profiles: Profiles, positions: Sequence[int]
) -> Iterator[pandapowerNet]:
    """The net with the taps that it has after the busiest of these steps, and after the step that
    leaves them furthest from there. Taps that the net has already are left out."""
    if all(x.continuous for x in tap_controllers(net)):
        return
    settled = []
    for position in positions:
        write_step(step := working_copy(net), profiles, position)
        if run_controllers(step, True)[0]:
            settled.append((load_mw(step), step.trafo.tap_pos.astype(float)))
    seen = [net.trafo.tap_pos.astype(float)]
    _, busiest = max(settled, key=lambda x: x[0], default=(0, seen[0]))
    furthest = max((x for _, x in settled), key=lambda x: abs(x - busiest).sum(), default=busiest)
    for taps in busiest, furthest:
        if not any(map(taps.equals, seen)):
            seen.append(taps)
            (started := working_copy(net)).trafo["tap_pos"] = taps
            yield started
