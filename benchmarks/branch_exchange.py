"""Plain branch exchange, as a baseline. It shares no code with pp_planning.

For nets of lines with constant loads, one voltage level and one ext_grid. Limits are not heeded.
"""

import networkx as nx
import numpy as np

SWEEPS = 12


class Feeders:
    """In kV, ohm and MVA."""

    def __init__(self, net):
        self.source = net.ext_grid.bus.item()
        self.kv = net.ext_grid.vm_pu.item() * net.bus.vn_kv[self.source]
        load = net.load.groupby("bus")[["p_mw", "q_mvar"]].sum()
        self.load = (load.p_mw + 1j * load.q_mvar).to_dict()
        line = net.line
        self.ends = dict(zip(line.index, zip(line.from_bus, line.to_bus, strict=True), strict=True))
        self.z = ((line.r_ohm_per_km + 1j * line.x_ohm_per_km) * line.length_km).to_dict()
        self.y = (2e-9j * np.pi * net.f_hz * line.c_nf_per_km * line.length_km).to_dict()
        self.switched_at = dict(zip(net.switch.element, net.switch.bus, strict=True))
        self.graph = nx.Graph((*ends, {"line": x}) for x, ends in self.ends.items())
        self.open = set(net.switch.element[~net.switch.closed])

    def walk(self, heads):
        """Each bus of these feeders with its parent and line, parents first."""
        rows = [(x, self.source, self.graph[self.source][x]["line"]) for x in heads]
        rows = [row for row in rows if row[2] not in self.open]
        for bus, parent, _ in rows:
            rows += [
                (other, bus, edge["line"])
                for other, edge in self.graph[bus].items()
                if other != parent and edge["line"] not in self.open
            ]
        return rows

    def losses(self, heads):
        """By backward-forward sweeps. An open line is still charged from its other end."""
        rows = self.walk(heads)
        shunt = {
            bus: sum(
                self.y[x] * ((self.switched_at[x] != bus) if x in self.open else 0.5)
                for x in (edge["line"] for edge in self.graph[bus].values())
            )
            for bus, _, _ in rows
        }
        v = dict.fromkeys([self.source, *shunt], complex(self.kv))
        for _ in range(SWEEPS):
            i = {x: (self.load.get(x, 0j) / v[x]).conjugate() + shunt.get(x, 0) * v[x] for x in v}
            for bus, parent, _ in reversed(rows):
                i[parent] += i[bus]
            for bus, parent, line in rows:
                v[bus] = v[parent] - self.z[line] * i[bus]
        return sum(self.z[line].real * abs(i[bus]) ** 2 for bus, _, line in rows)


def branch_exchange(net):
    """Close each tie in turn and open the best line of its loop, until none gains. In place."""
    feeders, has_gained = Feeders(net), True
    everything = list(feeders.graph[feeders.source])
    above = {bus: (parent, line) for bus, parent, line in feeders.walk(everything)}
    while has_gained:
        has_gained = False
        for tie in sorted(feeders.open):
            loop, heads = set(), set()
            for bus in feeders.ends[tie]:
                while bus != feeders.source:
                    heads |= {bus} & set(everything)
                    bus, line = above[bus]
                    loop ^= {line}
            others, losses = feeders.open - {tie}, {}
            for line in tie, *sorted(loop):
                feeders.open = others | {line}
                losses[line] = feeders.losses(heads)
            best = min(losses, key=lambda x: losses[x] + 1e-12 * (x != tie))
            feeders.open, has_gained = others | {best}, has_gained or best != tie
            above |= {bus: (parent, line) for bus, parent, line in feeders.walk(heads)}
    net.switch["closed"] = ~net.switch.element.isin(feeders.open)
