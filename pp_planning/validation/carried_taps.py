"""Taps stay where the step before has left them, as in pandapower's `run_timeseries`.

The steps are still solved in batches: each from a guess of its start, and again if that was wrong.
"""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.phasing import has_phases
from ..inputs.profiles import Profiles, step_labels
from .steps import Added, StepFlow, moving_taps

# In tap steps. A continuous tap that starts so near to where it should changes no verdict.
_SAME = 1e-4
# A wrong guess spoils the steps after it, so few are solved at once.
_MOST_STEPS = 1500


def with_carried_taps(
    net: pandapowerNet, profiles: Profiles, run_control: bool = True, unbalanced: bool = False
) -> Profiles:
    """With tables of the positions at which the controllers leave their taps in each step."""
    by_phase = unbalanced and has_phases(net)
    if not (run_control and (by_phase or moving_taps(net, profiles))):
        return profiles
    flow, found = StepFlow(net, profiles, run_control=True, unbalanced=by_phase), dict(profiles)
    ends = np.hstack([end for _, _, end in carried(flow)]) if flow.moving else ()
    for (element, column, index), taps in zip(flow.moving, ends, strict=True):
        table = found.get((element, column), pd.DataFrame(index=step_labels(profiles))).copy()
        table[index], found[element, column] = taps, table
    return found


def carried(
    flow: StepFlow, added: Added | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Chunk by chunk: the positions, and (moving taps, steps) where these start and end."""
    now, size = flow.own_taps, min(flow.chunk, _MOST_STEPS) if flow.is_batched else 1
    if flow.is_in_turn:
        for first in range(0, flow.count, flow.chunk):
            positions = np.arange(first, min(first + flow.chunk, flow.count))
            end = flow.solve(
                positions, added and added.times(len(positions)), taps=now[:, None]
            ).taps
            yield positions, np.c_[now, end[:, :-1]], end
            now = end[:, -1]
        return
    is_continuous = np.array(list(flow.moving.values()))[:, None]
    for first in range(0, flow.count, size):
        positions = np.arange(first, min(first + size, flow.count))
        start, end = np.tile(now[:, None], (2, 1, len(positions)))
        # What each step is known to push a tap up to, and down to.
        low, high = np.full(start.shape, -np.inf), np.full(start.shape, np.inf)
        left = np.arange(len(positions))
        while len(left):
            more = added and added.times(len(left))
            chunk = flow.solve(positions[left], more, taps=start[:, left])
            fails = np.any([~chunk.flows.converged, *chunk.hunting.values()], axis=0)
            end[:, left] = np.where(fails, start[:, left], chunk.taps)
            jumps = is_continuous & (end != start)
            low = np.where(jumps | (end > start), end, np.minimum(low, end))
            high = np.where(jumps | (end < start), end, np.maximum(high, end))
            known = np.stack([start, end, low, high], axis=-1)[:, :-1].tolist()
            due = np.array(
                [
                    list(accumulate(x, _after, initial=tap))
                    for tap, x in zip(now, known, strict=True)
                ]
            )
            left = np.flatnonzero((abs(due - start) > _SAME).any(axis=0))
            start[:, left] = due[:, left]
        now = end[:, -1]
        yield positions, start, end


def _after(tap: float, known: list[float]) -> float:
    """Where a step leaves a tap. It is a guess unless the step was solved from there."""
    start, end, low, high = known
    return end if abs(tap - start) <= _SAME else min(max(tap, low), high)
