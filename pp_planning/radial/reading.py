"""From a checked pandapower net and a list of measures to a `Problem`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..grid.arrays import scaled
from ..grid.assets import read_assets
from ..grid.branches import read_branches
from ..grid.demands import Demands
from ..grid.nodes import read_nodes
from ..grid.states import States
from ..grid.steps import predecessors
from ..grid.two_ports import without_lines_and_trafos
from ..inputs.demand import Level, Stage, read_levels, read_stages
from ..inputs.limits import Limits
from ..results.purchases import with_places
from ..validation.conversion import convert
from ..validation.topology import read_topology
from .costs import cost_terms
from .injections import Injections
from .measures.measure import Measure, Reading
from .problem import Problem

_BY_W = np.array([0, 0, 1 + 1j])[:, None, None]


def read_problem(
    net: pandapowerNet,
    measures: Sequence[Measure],
    settings: Mapping[str, Any],
    levels: Sequence[Level] | None = None,
    stages: Sequence[Stage] | None = None,
    like: Reading | None = None,
) -> Reading:
    """In the net's own stages and levels, unless others are given.

    ``like`` is a reading of the same net and measures in other states, whose branches are taken.
    """
    stages, levels = stages or read_stages(net), levels or read_levels(net)
    states = States.of(
        [x.year for x in stages],
        [x.name for x in levels],
        [x.hours for x in levels],
        predecessors(levels),
    )
    limits, rest = Limits.from_settings(settings), without_lines_and_trafos(net, _base_mva(net))
    conversion, demands = (
        convert(rest),
        Demands(rest, stages, levels, settings.get("profiles") or {}),
    )
    supplied = like.supplied_today if like else read_topology(net).supplied_buses
    nodes = read_nodes(demands, states, conversion, supplied, limits)
    assets = read_assets(net, conversion.node_of)
    reading = Reading(
        net, settings, limits, measures, rest.sn_mva, states, demands, supplied, nodes, assets
    )
    for measure in measures:
        measure.offer(reading)
    nodes = reading.nodes
    if like is None:
        count, with_outages = len(nodes.is_source), bool(settings.get("n_minus_1"))
        branches, variants, reading.hanging = read_branches(
            rest, conversion, list(assets.values()), limits, count, with_outages
        )
    else:
        branches, variants, reading.hanging = (
            like.problem.branches,
            like.problem.variants,
            like.hanging,
        )
    nodes.demand[2] += reading.hanging
    budgets = [x.budget if settings.get("budget") is None else settings["budget"] for x in stages]
    project_cost = 0.0 if settings.get("losses_only") else settings.get("project_cost") or 0.0
    if like is not None:
        reading.purchases = like.purchases
    elif project_cost:
        reading.purchases = with_places(net, reading.purchases)
    reading.problem = Problem(
        nodes=nodes,
        branches=branches,
        variants=variants,
        base_mva=rest.sn_mva,
        states=states,
        purchases=reading.purchases,
        injections=_injections(reading),
        constraints=reading.constraints,
        cost_terms=cost_terms(
            reading, variants, states, np.array([x.price_per_mwh for _, x in demands.pairs])
        ),
        project_cost=project_cost,
        required=tuple(reading.required),
        forbidden=tuple(reading.forbidden),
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
    is_shunt = np.array([x.element == "shunt" for x in offered], bool)
    return Injections(
        node=node,
        labels=[(x.element, x.index) for x in offered],
        purchase=np.array([x.purchase for x in offered], int),
        size=np.maximum([x.size for x in offered], available.max(axis=0)) / reading.base_mva,
        available=available / reading.base_mva,
        parts=scaled(feeds_in, np.where(is_shunt, _BY_W, reading.nodes.dependence[:, :, node])),
        is_fixed=np.array([x.is_fixed for x in offered], bool),
        is_stored=np.array([x.is_stored for x in offered], bool),
        opposite=np.array([x.opposite for x in offered], int),
    )
