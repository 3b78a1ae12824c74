"""Which time steps surely hold, proved for whole groups of like steps at once.

A group's demand lies within ``d`` of its centre ``S₀``, whose voltages ``V₀`` are solved. With
``Z = Y⁻¹``, voltages within ``e`` of those change the nodes' currents by at most::

    δ(e) = d / |V₀| + (|S₀| + d)·e / (|V₀|·(|V₀| − e))

If ``|Z|·δ(e) ≤ e``, each of its steps has a solution within ``|Z|·δ(e)`` of ``V₀``, by Brouwer's
theorem. The branches' currents are linear in the nodes', and so are bounded too.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .batch_flow import Flows, SwitchState, currents
from .steps import Added, StepFlow

# The steps in a large group and in a small one, at most.
_SIZES = 512, 16
# Fewer steps are solved sooner than bounded. And ``Z`` is dense.
_LEAST_STEPS, _MOST_NODES, _MOST_CELLS = 600, 1500, 3e7
_AXES = 8
# The trial ``e``, as a multiple of its first-order part.
_WIDER = 1.3

Excess = Callable[[Flows], np.ndarray]
"""By case: how far the worst limit is broken. It must grow as flows get worse."""


class StepBounds:
    """For constant power on equal phases, with nothing that regulates. Else no step is proved."""

    def __init__(self, steps: StepFlow) -> None:
        self._steps, self._groups = steps, []
        flow = steps.batch
        if flow is None or not steps.is_plain or steps.count < _LEAST_STEPS:
            return
        if len(flow.buses) > _MOST_NODES or len(flow.buses) * steps.count > _MOST_CELLS:
            return
        demand, self._inverters = steps.demands()
        order, starts = _sorted_into_groups(demand)
        demand = demand[:, order]
        for first in starts:
            counts = np.diff([*first, len(order)])
            centre = np.add.reduceat(demand, first, axis=1) / counts
            away = abs(demand - centre.astype(demand.dtype).repeat(counts, axis=1))
            group = np.empty(len(order), int)
            group[order] = np.arange(len(first)).repeat(counts)
            # Single precision has rounded the demand.
            radius = (
                np.maximum.reduceat(away, first, axis=1) + 1e-6 * abs(demand).max(axis=1)[:, None]
            )
            self._groups.append((group, centre, radius))

    def in_doubt(
        self, positions: np.ndarray, excess: Excess, added: Added | None = None, worst: bool = False
    ) -> np.ndarray:
        """Of these steps, those that may break a limit; with ``worst``, also the nearest to one."""
        if not self._groups:
            return positions
        sure, level = positions[self._inverters[positions] > 100], 0.0 if not worst else -np.inf
        for group, centre, radius in self._groups:
            if not len(own := np.unique(group[positions])):
                break
            at_centre, at_most = self._bounds(centre[:, own], radius[:, own], excess, added)
            level = min(max(level, at_centre.max()), at_most.max() if worst else 0.0, 0.0)
            positions = positions[np.isin(group[positions], own[at_most >= level])]
        return np.union1d(positions, sure)

    def _bounds(
        self, centre: np.ndarray, radius: np.ndarray, excess: Excess, added: Added | None
    ) -> tuple[np.ndarray, np.ndarray]:
        flow = self._steps.batch
        assert flow is not None
        if added is not None:
            centre[added.buses[0]] += added.drawn_mva[0]
        state = flow.as_it_stands
        flows = state.solve(flow.injections._replace(demand_mva=centre))
        flows.rated[flow.ratings.inverters] = np.nan
        to_voltage, to_current = _responses(state)
        vm, size = abs(flows.voltage), abs(state.by_bus(centre)) / flow.base_mva
        d = state.by_bus(radius) / flow.base_mva
        trial = _WIDER * to_voltage @ (d / vm) + 1e-9
        change = d / vm + (size + d) * trial / (vm * (vm - trial))
        e = to_voltage @ change
        is_proved = ((e <= trial) & (trial < vm)).all(axis=0)
        more = (to_current @ change).reshape(-1, 2, change.shape[1])
        rated = flows.rated.copy()
        rated[: len(flow.ratings.switches)] += state.switch_loadings(more)
        widest = replace(
            flows,
            vm_pu=flows.vm_pu - e[state.node_of_bus],
            vm_high_pu=flows.vm_high_pu + e[state.node_of_bus],
            loading_percent=flows.loading_percent + state.loading(more, vm),
            rated=rated,
        )
        return excess(flows), np.where(is_proved, excess(widest), np.inf)


@lru_cache(maxsize=1)
def _responses(state: SwitchState) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of what a current at each node does to voltages, and to the branches' ends."""
    z = state.equations.impedances()
    return abs(z), abs(currents(state.ports, z[state.ends])).reshape(-1, len(z))


def _sorted_into_groups(demand: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The steps in a new order, and for each size where its groups start in that order.

    Each group is halved along the axis in which its steps differ most.
    """
    points = np.vstack([demand.real, demand.imag])
    points -= points.mean(axis=1, keepdims=True)
    points = np.linalg.eigh(points @ points.T)[1][:, -_AXES:].T @ points
    groups, starts = [np.arange(demand.shape[1])], []
    for size in _SIZES:
        while len(groups[0]) > size:
            ordered = (x[np.argsort(points[np.ptp(points[:, x], 1).argmax(), x])] for x in groups)
            groups = [half for x in ordered for half in np.array_split(x, 2)]
        starts.append(np.cumsum([0, *map(len, groups[:-1])]))
    return np.concatenate(groups), starts
