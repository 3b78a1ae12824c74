"""Small seeded studies, described apart from the net so that they can be enumerated without it."""

from dataclasses import dataclass, field

import numpy as np
import pandapower as pp

import pp_planning as ppl

TYPES = {
    "thin": {"r_ohm_per_km": 0.87, "x_ohm_per_km": 0.4, "c_nf_per_km": 10.0, "max_i_ka": 0.14},
    "medium": {"r_ohm_per_km": 0.32, "x_ohm_per_km": 0.13, "c_nf_per_km": 210.0, "max_i_ka": 0.25},
    "thick": {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.11, "c_nf_per_km": 300.0, "max_i_ka": 0.42},
}
PRICES = {"medium": 50_000.0, "thick": 80_000.0}
LIFETIME = 40
INTEREST = 0.06


@dataclass
class Study:
    net: pp.pandapowerNet
    """Plain pandapower: no planning data."""
    upgradable: list[int] = field(default_factory=list)
    new: list[tuple[int, int, float]] = field(default_factory=list)
    growth: list[float] = field(default_factory=lambda: [1.0])
    levels: list[tuple[float, float, float, float]] = field(
        default_factory=lambda: [(8760, 1, 1, 0)]
    )
    """Hours, load scaling, sgen scaling, price."""

    def planning_net(self):
        net = pp.from_json_string(pp.to_json(self.net))
        for name, price in PRICES.items():
            ppl.create_line_option(net, "cables", name, price, LIFETIME)
        ppl.allow_upgrade(net, "line", self.upgradable, "cables")
        for from_bus, to_bus, length_km in self.new:
            ppl.create_candidate_line(net, from_bus, to_bus, length_km, "cables")
        for year, scaling in enumerate(self.growth, 2030):
            ppl.create_stage(net, year, load_scaling=scaling)
        for number, level in enumerate(self.levels):
            ppl.create_load_level(net, f"level {number}", *level)
        ppl.set_settings(net, interest_rate=INTEREST)
        return net


def feeder(parents, lengths_km, loads_mw, band=0.05):
    """Bus 0 is the source, and bus i + 1 hangs on ``parents[i]`` by line i."""
    net = pp.create_empty_network()
    for name, data in TYPES.items():
        pp.create_std_type(net, data, name)
    pp.create_buses(net, len(parents) + 1, 20.0, min_vm_pu=1 - band, max_vm_pu=1 + band)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, parents, net.bus.index[1:], lengths_km, "thin")
    pp.create_loads(net, net.bus.index[1:], loads_mw, 0.3 * np.asarray(loads_mw))
    return net


def random_study(kind, seed):
    rng = np.random.default_rng(seed)
    parents = [0, 1, int(rng.integers(1, 3))]
    if kind == "undervoltage":
        return Study(feeder(parents, rng.uniform(5, 9, 3), rng.uniform(0.8, 1.2, 3)), [0, 1, 2])
    if kind == "overload":
        return Study(feeder(parents, rng.uniform(0.3, 1.5, 3), rng.uniform(2, 4.2, 3)), [0, 1, 2])
    if kind == "overvoltage":
        net = feeder(parents, rng.uniform(5, 9, 3), rng.uniform(0.1, 0.3, 3))
        pp.create_sgens(net, [2, 3], rng.uniform(1.6, 2.4, 2))
        return Study(net, [0, 1, 2], levels=[(7760, 1, 0, 0), (1000, 0.3, 1, 0)])
    if kind == "timing":
        net = feeder(parents, rng.uniform(4, 7, 3), rng.uniform(0.6, 0.9, 3))
        return Study(net, [0, 1], growth=[1.0, 1.5, 1.9], levels=[(3000, 1, 1, 30)])
    if kind in ("switching", "switching with PV"):
        net = feeder(
            [0, 1, 0, 3], rng.uniform(5, 9, 4), rng.uniform(0.9, 1.6, 4) * [1, 1, 0.5, 0.3]
        )
        tie = pp.create_line(net, 2, 4, rng.uniform(2, 5), "thin")
        pp.create_switches(net, [1, 3, 2], [1, 3, tie], "l", closed=[True, True, False])
        if kind == "switching":
            return Study(net, [0, 2], growth=[1.3])
        pp.create_sgens(net, [1, 2], rng.uniform(1.8, 2.6, 2))
        return Study(net, [0, 2], levels=[(1000, 0.1, 1, 0)])
    assert kind == "new bus"
    net = feeder(parents[:2], rng.uniform(4, 7, 2), rng.uniform(0.7, 1.1, 2))
    bus = pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_load(net, bus, rng.uniform(1, 2), 0.3)
    return Study(
        net,
        [0],
        [(2, bus, rng.uniform(1, 2)), (0, bus, rng.uniform(7, 10))],
        levels=[(4000, 1, 1, 50)],
    )
