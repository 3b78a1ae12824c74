"""Bounds on the flows of radial states, which rule most switchings out without a power flow.

Suppose that a state keeps its limits. With ``w = |V|²``, ``l = |I|²``, and ``S`` the flow that
leaves the series impedance ``z`` of the branch from node i to node j, its power flow obeys

    S_j = drawn_j + Σ (S_k + z_k·l_k), over the nodes k that j feeds
    w_j = gain_j·w_i − 2·Re(conj(z_j)·S_j) − |z_j|²·l_j
    l_j = |S_j|² / w_j

The first two are linear. Intervals for ``w`` and ``l`` go in, and narrower ones come out. If one of
them lies wholly beyond a limit, the supposition was wrong. So no valid state is ever discarded.
An interval is an array whose first axis is (lowest, highest).
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from ..inputs.limits import RATED_ELEMENTS
from .batch_flow import BatchFlow
from .switchings import Forests
from .topology import Element
from .wiring import Wiring

# Above the rounding of the bounds, and of the power flow that they stand in for.
_MARGIN = 1e-6
# When violations are compared, a voltage this far off counts like an overload of 100 %.
VOLTAGE_SCALE_PU = 0.1


class Bands(NamedTuple):
    """The limits in force, by bus and by rated branch, in the order of their tables."""

    min_vm_pu: np.ndarray
    max_vm_pu: np.ndarray
    max_loading_percent: np.ndarray


class Screen:
    """``bands`` include their tolerances. ``controlled`` are transformers whose taps may move."""

    def __init__(
        self,
        net: pandapowerNet,
        wiring: Wiring,
        flow: BatchFlow,
        bands: Bands,
        controlled: Collection[Element],
    ) -> None:
        self._wiring = wiring
        self._read_vertices(flow, bands)
        self._read_links(flow, bands, *_conversion_rows(net, wiring, flow))
        holders = net.gen[~net.gen.slack.astype(bool)], net.xward
        self._holding = [wiring.vertex[bus] for x in holders for bus in x.bus[x.in_service]]
        self._is_controlled = np.array([x.element in controlled for x in wiring.links])

    def _read_vertices(self, flow: BatchFlow, bands: Bands) -> None:
        conversion, wiring = flow.conversion, self._wiring
        stars = (0, wiring.root + 1 - len(wiring.buses))
        self._power = np.pad(conversion.power[flow.node], stars)
        self._shunt = np.pad(conversion.shunt[flow.node], stars)
        self._is_dependent = bool(conversion.dependence[1:].any())
        # A star point has no limits, but stays well within these while its windings keep theirs.
        self._w_min = np.pad(bands.min_vm_pu**2, stars, constant_values=0.1)
        self._w_max = np.pad(bands.max_vm_pu**2, stars, constant_values=4.0)
        held = dict(zip(flow.holders, abs(flow.injections.held_pu[:, 0]) ** 2, strict=True))
        self._w_held = np.array([held.get(link.element, 0.0) for link in wiring.links])

    def _read_links(
        self, flow: BatchFlow, bands: Bands, rows: np.ndarray, turned: np.ndarray
    ) -> None:
        conversion, wiring = flow.conversion, self._wiring
        has_row, sides = rows >= 0, np.where(turned[:, None], [1, 0], [0, 1])
        y = np.where(has_row[:, None, None], conversion.admittance[rows], 0)
        self._shift = np.exp(1j * np.deg2rad(conversion.shift_degree[rows] * has_row))
        self._mutual = y[:, 0, 1] / self._shift
        self._is_uneven = ~np.isclose(y[:, 1, 0] * self._shift, self._mutual, rtol=1e-9)
        self._shift[turned] = self._shift[turned].conj()
        self._own = np.take_along_axis(y[:, [0, 1], [0, 1]], sides, axis=1)
        self._log_ratio = np.log(conversion.ratio[rows]) * np.where(turned, -1, 1) * has_row
        limit_of = dict(zip(flow.branches, bands.max_loading_percent, strict=True))
        limit = np.array([limit_of.get(link.element, np.inf) for link in wiring.links])
        with np.errstate(divide="ignore", invalid="ignore"):
            self._most_pu = limit[:, None] / flow._percent_per_pu[rows[:, None], sides]
            self._hanging = np.nan_to_num(
                self._own - self._mutual[:, None] ** 2 / self._own[:, ::-1]
            )
        if conversion.options["trafo_loading"] == "power":
            self._most_pu[[link.element[0] != "line" for link in wiring.links]] = np.inf
        if conversion.options["neglect_open_switch_branches"]:
            self._hanging[:] = 0

    def excess(
        self, forests: Forests, attached: np.ndarray, share: np.ndarray, passes: int
    ) -> np.ndarray:
        """For each radial state, how far it is beyond its limits at the least. Above 0 it fails.

        ``attached`` tells, by link and end, where a link hangs while it is open. ``share`` is the
        part of each link's circuits that runs.
        """
        tree = _Tree(self, forests, attached, share)
        with np.errstate(all="ignore"):
            by_node = tree.excess(passes)
        by_node = np.r_[np.where(tree.is_judged, np.nan_to_num(by_node, nan=-1), -1.0), -1.0]
        return by_node[forests.node].max(axis=1) - _MARGIN


def _conversion_rows(
    net: pandapowerNet, wiring: Wiring, flow: BatchFlow
) -> tuple[np.ndarray, np.ndarray]:
    """The row of each link, or -1, and whether that runs the other way."""
    rows, turned = np.full(len(wiring.links), -1), np.zeros(len(wiring.links), bool)
    indices = {name: net[name].index for name in (*RATED_ELEMENTS, "impedance")}
    indices["switch"] = net.switch.index[(net.switch.et == "b") & (net.switch.z_ohm > 0)]
    for name, index in indices.items():
        for n, label in enumerate(index):
            if links := wiring.links_of.get((name, label)):
                rows[links] = flow.conversion.rows[name][n :: len(index)]
                turned[links[1:]] = True
    return rows, turned


class _Tree:
    """The nodes of `Forests`, each with the one two-port that stands for all links above it."""

    def __init__(
        self, screen: Screen, forests: Forests, attached: np.ndarray, share: np.ndarray
    ) -> None:
        self.parent, self.size = forests.parent, len(forests.parent)
        state, vertex = np.nonzero(forests.node > 0)
        node = forests.node[state, vertex]
        self.power = self._sum(node, screen._power[vertex])
        self.is_dependent = screen._is_dependent
        self.band = np.array([np.full(self.size, 0.01), np.full(self.size, 4.0)])
        np.maximum.at(self.band[0], node, screen._w_min[vertex])
        np.minimum.at(self.band[1], node, screen._w_max[vertex])
        self.shunt = self._sum(node, screen._shunt[vertex])
        state, link, side = np.nonzero(~forests.closed[..., None] & attached)
        hangs_at = forests.node[state, screen._wiring.ends[link, side]].clip(0)
        self.shunt += self._sum(hangs_at, screen._hanging[link, side] * share[link])

        is_cut, is_odd = self._join_links(screen, forests, share)
        # Where a gen holds the voltage, its reactive power is unknown.
        is_odd[forests.node[:, screen._holding].clip(0)] = True
        # Below a tap that may move, a part starts afresh from its voltage limits.
        self.is_top = is_cut | (self.parent == 0)
        self.z[self.is_top] = 0
        below = np.flatnonzero(~self.is_top)
        shape = self.size, self.size
        self.feeds = sparse.csc_array((np.ones(len(below)), (self.parent[below], below)), shape)
        incidence = sparse.identity(self.size, format="csc") - self.feeds
        self._factors = splu(incidence, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        top = self.along_path(np.arange(self.size) * self.is_top).round().astype(int)
        is_odd[self.parent[is_cut]] = is_odd[0] = True
        self.is_judged = self._sum(top, is_odd)[top] == 0
        self.scale = np.exp(-2 * self.along_path(self.log_ratio * ~self.is_top))
        """What the ratios of transformers make of a ``w`` of 1 at the top."""
        self.w_top = np.where(self.parent == 0, self.w_held, self.band) * self.is_top

    def _sum(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        total = np.bincount(nodes, values.real, self.size).astype(float)
        if np.iscomplexobj(values):
            return total + 1j * np.bincount(nodes, values.imag, self.size)
        return total

    def _join_links(
        self, screen: Screen, forests: Forests, share: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the nodes below a tap that may move, and those that the equations do not fit."""
        link, (one, other) = forests.link, forests.ends.T
        within = link[one == other]
        short = (screen._own[within].sum(axis=1) + 2 * screen._mutual[within]) * share[within]
        self.shunt += self._sum(one[one == other], short)
        link, node, up = (x[one != other] for x in (link, np.maximum(one, other), one > other))
        up, part = up.astype(int), share[link]
        count = np.bincount(node, minlength=self.size).clip(1)
        self.w_held = self._sum(node, screen._w_held[link]) / count
        self.log_ratio = self._sum(node, screen._log_ratio[link] * (1 - 2 * up)) / count
        ratio = np.exp(self.log_ratio)
        series = -ratio * self._sum(node, screen._mutual[link] * part)
        self.z = 1 / np.where(series == 0, 1, series)
        self.y_upper = self._sum(node, screen._own[link, up] * part) - series / ratio**2
        self.y_lower = self._sum(node, screen._own[link, 1 - up] * part) - series
        self.most_upper = self._sum(node, screen._most_pu[link, up] * part)
        self.most_lower = self._sum(node, screen._most_pu[link, 1 - up] * part)
        is_cut = self._sum(node, screen._is_controlled[link]) > 0
        self.y_lower[is_cut], self.most_upper[is_cut] = 0, np.inf
        self.shunt += self.y_lower + self._sum(self.parent, self.y_upper)
        shift = np.where(up, screen._shift[link].conj(), screen._shift[link])
        shifts_differ = abs(self._sum(node, shift)) < count - 1e-12
        return is_cut, shifts_differ | (self._sum(node, screen._is_uneven[link]) > 0)

    def in_subtree(self, values: np.ndarray) -> np.ndarray:
        return self._factors.solve(values.reshape(-1, self.size).T).T.reshape(values.shape)

    def along_path(self, values: np.ndarray) -> np.ndarray:
        return self._factors.solve(values.T.astype(float), "T").T

    def excess(self, passes: int) -> np.ndarray:
        """By node: the least share by which its voltage, or the branch above it, breaks a limit."""
        w, z, root = self.band, _split(self.z), np.sqrt(self.scale)
        # No branch carries more than the sum of the currents that are drawn below it.
        most = np.sqrt(_squared(drawn := self._drawn(w))[1] / w[0])
        current = np.array([np.zeros(self.size), (self.in_subtree(most * root) / root) ** 2])
        worst = np.full(self.size, -np.inf)
        losses, band = _times(z, current[:, None]), np.sqrt(self.band)
        for done in range(passes):
            drawn = self._drawn(w) if done else drawn
            flow = self.in_subtree(drawn + losses) - losses
            drop = 2 * _times(z, flow).sum(axis=1) + abs(self.z) ** 2 * current
            reach = self.scale * self.along_path(self.w_top - drop[::-1] / self.scale)
            vm = np.sqrt(reach.clip(0))
            off = np.maximum(band[0] - vm[1], vm[0] - band[1]) / VOLTAGE_SCALE_PU
            w = reach.clip(*self.band)
            squared = _squared(flow) / w[::-1]
            current = np.array([squared[0], np.minimum(squared[1], current[1])])
            overload = self._overload(flow, losses := _times(z, current[:, None]), w)
            # A source that is held at its limit says nothing of how tight a state is.
            off[self.is_top & (off < 0)] = -1
            worst = np.fmax(worst, np.fmax(off, overload))
        return worst

    def _drawn(self, w: np.ndarray) -> np.ndarray:
        """(2, 2, nodes): the intervals of P and Q."""
        power = _split(self.power)
        if self.is_dependent:
            power = _times(power, np.array([w[0].clip(max=1), w[1].clip(min=1)])[:, None])
        return power + _times(_split(self.shunt.conj()), w[:, None])

    def _overload(self, flow: np.ndarray, losses: np.ndarray, w: np.ndarray) -> np.ndarray:
        w_upper = w[:, self.parent]
        lower = flow + _times(-_split(self.y_lower.conj()), w[:, None])
        upper = flow + losses + _times(_split(self.y_upper.conj()), w_upper[:, None])
        at_lower = _least_squared(lower) / w[1] / self.most_lower**2
        at_upper = _least_squared(upper) / w_upper[1] / self.most_upper**2
        return np.sqrt(np.fmax(at_lower, at_upper)) - 1


def _split(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag])


def _times(factor: np.ndarray, interval: np.ndarray) -> np.ndarray:
    product = factor * interval
    lowest = np.minimum(product[0], product[1])
    np.maximum(product[0], product[1], out=product[1])
    product[0] = lowest
    return product


def _least_squared(power: np.ndarray) -> np.ndarray:
    return (np.maximum(power[0], -power[1]).clip(0) ** 2).sum(axis=0)


def _squared(power: np.ndarray) -> np.ndarray:
    """The interval of ``P² + Q²``."""
    return np.array([_least_squared(power), (np.maximum(-power[0], power[1]) ** 2).sum(axis=0)])
