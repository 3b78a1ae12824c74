"""From a checked pandapower net and a list of measures to a `Problem`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..grid.arrays import scaled
from ..grid.assets import read_assets
from ..grid.branches import read_branches
from ..grid.nodes import read_nodes
from ..grid.scenarios import scenario_net
from ..grid.states import States
from ..grid.two_ports import without_lines_and_trafos
from ..inputs.demand import read_levels, read_stages
from ..inputs.limits import Limits
from ..validation.conversion import convert
from ..validation.topology import read_topology
from .costs import cost_terms
from .measures.measure import Measure, Reading
from .problem import Injections, Problem


def read_problem(
    net: pandapowerNet, measures: Sequence[Measure], settings: Mapping[str, Any]
) -> Reading:
    stages, levels, limits = read_stages(net), read_levels(net), Limits.from_settings(settings)
    states = States.of(
        [x.year for x in stages], [x.name for x in levels], [x.hours for x in levels]
    )
    demands = [(stage, level) for stage in stages for level in levels]
    rest = without_lines_and_trafos(net, _base_mva(net))
    conversion, state_nets = convert(rest), [scenario_net(rest, *demand) for demand in demands]
    nodes = read_nodes(state_nets, states, conversion, read_topology(net).supplied_buses, limits)
    assets = read_assets(net, conversion.node_of)
    reading = Reading(
        net, settings, limits, measures, rest.sn_mva, states, demands, state_nets, nodes, assets
    )
    for measure in measures:
        measure.offer(reading)
    branches, variants, hanging = read_branches(rest, conversion, list(assets.values()), limits)
    nodes.demand[2] += hanging
    budgets = [x.budget if settings.get("budget") is None else settings["budget"] for x in stages]
    reading.problem = Problem(
        nodes,
        branches,
        variants,
        base_mva=rest.sn_mva,
        states=states,
        purchases=reading.purchases,
        injections=_injections(reading),
        constraints=reading.constraints,
        cost_terms=cost_terms(reading, variants),
        budget=np.array([np.inf if budget is None else budget for budget in budgets]),
    )
    return reading


def _base_mva(net: pandapowerNet) -> float:
    """A typical element's power, so that the solver's tolerances mean the same on every net."""
    powers = np.abs(np.concatenate([net.load.p_mw, net.sgen.p_mw]).astype(float))
    return float(powers[powers > 0].mean()) if powers.any() else 0.1


def _injections(reading: Reading) -> Injections:
    offered, count = reading.injections, len(reading.states)
    node = np.array([reading.nodes.of_bus[x.bus] for x in offered], int)
    available, feeds_in = (
        np.reshape([np.broadcast_to(getattr(x, name), count) for x in offered], (-1, count)).T
        for name in ("available", "feeds_in")
    )
    return Injections(
        node=node,
        labels=[(x.element, x.index) for x in offered],
        purchase=np.array([x.purchase for x in offered], int),
        size=np.maximum([x.size for x in offered], available.max(axis=0)) / reading.base_mva,
        available=available / reading.base_mva,
        parts=scaled(feeds_in, reading.nodes.dependence[:, :, node]),
    )
