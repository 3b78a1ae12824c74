"""What a measure is, and what it is given to work with."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault
from ...grid.arrays import NONE, Nodes, Purchase, Setting
from ...grid.assets import Asset
from ...grid.demands import Demands
from ...grid.states import States
from ...grid.tables import write_rows
from ...grid.trees import grow_tree
from ...inputs.candidates import CANDIDATE, CATALOGUE, candidates
from ...inputs.catalogues import OPTIONS
from ...inputs.checks import listed
from ...inputs.limits import Limits
from ...validation.ac_loop import Nets
from ..injections import Constraint
from ..problem import Problem
from ..purchasing import Requirement
from ..terms import Decisions

BUILT: dict[str, Any] = {"in_service": True, CANDIDATE.name: None, CATALOGUE.name: None}
"""What a candidate's row says once it is bought."""
FEEDS_IN = {"sgen": 1, "load": -1, "storage": -1}
"""pandapower's sign of power that is fed in."""


@dataclass(frozen=True)
class Injection:
    """An output that the plan sets in each state, in MW or Mvar."""

    measure: "Measure"
    element: str
    index: int
    bus: int
    available: Any
    """The most output: one value, or one for each state."""
    feeds_in: Any = 1.0
    """The complex MVA that an output of 1 feeds in, likewise."""
    size: float = 0.0
    """Its rating, if that is more than is ever available."""
    purchase: int = NONE
    price_per_mwh: float = 0.0
    t_per_mwh: float = 0.0
    is_fixed: bool = False
    is_stored: bool = False
    opposite: int = NONE
    """For these three, see `Injections`."""


@dataclass
class Reading:
    """A net on its way into a `Problem`. Measures add what they offer, and later write it back."""

    net: pandapowerNet
    settings: Mapping[str, Any]
    limits: Limits
    measures: Sequence["Measure"]
    base_mva: float
    states: States
    demands: Demands
    supplied_today: set[int]
    nodes: Nodes
    assets: dict[tuple[str, int], Asset]
    purchases: list[Purchase] = field(default_factory=list)
    injections: list[Injection] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    required: list[Requirement] = field(default_factory=list)
    forbidden: list[tuple[int, int]] = field(default_factory=list)
    hanging: np.ndarray = field(init=False)
    """What lines that are never closed draw at each node, per ``w``."""
    problem: Problem = field(init=False)
    """Once all measures have made their offers."""

    def add_purchase(self, purchase: Purchase) -> int:
        self.purchases.append(purchase)
        return len(self.purchases) - 1

    def add_option(
        self, element: str, index: int, name: str, option: Mapping[str, Any], **more: Any
    ) -> int:
        """The purchase of a new element, at the price of a row of its catalogue."""
        price = option["cost"], option["lifetime_years"], option["upkeep_per_year"] or 0.0
        return self.add_purchase(Purchase(element, index, name, "build", *price, **more))

    def add_injection(self, injection: Injection) -> int:
        self.injections.append(injection)
        return len(self.injections) - 1

    def add_nodes(self, like: Sequence[int]) -> range:
        """Nodes with nothing at them, and with the limits of these."""
        count = len(self.nodes.is_source)
        nodes = self.nodes = self.nodes.taken(np.array([*range(count), *like], int))
        nodes.is_source[count:], nodes.w_set[:, count:] = False, np.nan
        nodes.free_output(slice(count, None))
        for values in (nodes.demand, nodes.consumed, nodes.required):
            values[..., count:] = 0
        return range(count, count + len(like))

    def injections_of(self, measure: "Measure") -> list[tuple[int, Injection]]:
        return [(g, x) for g, x in enumerate(self.injections) if x.measure is measure]

    def outputs(
        self, measure: "Measure", decisions: Decisions, state: int
    ) -> Iterator[tuple[Injection, float, float]]:
        """The measure's injections that exist in a state, each with its output and the most."""
        owned, available = (
            decisions.owned[self.states.stage[state]],
            self.problem.injections.available,
        )
        for g, x in self.injections_of(measure):
            if x.purchase == NONE or owned[x.purchase]:
                yield (
                    x,
                    decisions.output[state, g] * self.base_mva,
                    available[state, g] * self.base_mva,
                )

    def state_net(self, decided: pandapowerNet, decisions: Decisions, state: int) -> pandapowerNet:
        """A copy of the stage's net with a state's demand and set points."""
        net = self.demands.written(decided, state)
        for measure in self.measures:
            measure.write_state(net, self, decisions, state)
        return net

    def written_as(self, decisions: Decisions) -> dict[tuple[str, int], Any]:
        return {k: x for m in self.measures for k, x in m.written_as(self, decisions).items()}

    def node_of_bus(self, decisions: Decisions) -> dict[int, int]:
        """Of the buses that the plan adds, too."""
        added = self.written_as(decisions).items()
        return self.nodes.of_bus | {bus: node for (x, bus), (_, node) in added if x == "bus"}

    def asset_settings(
        self, decisions: Decisions, switching: int
    ) -> Iterator[tuple[Asset, Setting]]:
        """How each line and transformer runs. What has no supply stays as it is today."""
        problem, in_use = self.problem, decisions.variant[switching]
        live, branches = grow_tree(problem, in_use != NONE).live, problem.branches
        is_dark = ~(live[branches.tail] | live[branches.head])
        for members, variant, dark in zip(branches.members, in_use, is_dark, strict=True):
            for position, x in enumerate(members):
                if (asset := self.assets.get((x.element, x.index))) is None:
                    continue
                if variant == NONE:
                    yield asset, Setting(on=bool(x.is_on and dark))
                else:
                    yield asset, problem.variants.settings[variant][position]


def net_of_stage(nets: Nets, year: int) -> pandapowerNet:
    return next(net for (stage, _), net in nets.items() if stage == year)


def sites_with_options(reading: Reading, element: str) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Each candidate's index and bus, with each option of its catalogue."""
    net, options = reading.net, OPTIONS[element].rows(reading.net).values()
    sites = net[element].loc[candidates(net, element)]
    for index, site in sites[sites.bus.isin(reading.nodes.of_bus)].iterrows():
        yield from ((index, site.bus, x) for x in options if x["catalogue"] == site[CATALOGUE.name])


def unused_candidates(reading: Reading, element: str) -> Iterator[str]:
    offered = [x.index for x in reading.purchases if x.element == element]
    if len(left_out := candidates(reading.net, element).difference(offered)):
        yield (
            "These candidates are at a bus that is out of service, or between buses that a switch "
            f"joins, and were left out: {listed([f'{element} {index}' for index in left_out])}."
        )


class Measure:
    """Something that a plan can buy or set. The optimiser knows it only by what it offers:

    - purchases, which cost money from their stage on, and are dropped if no state uses them;
    - settings of lines and transformers, which change their impedance, ratio and rating;
    - injections, which change what a node draws;
    - linear constraints on its outputs, in each state and the one before it.
    """

    name = ""
    """What users call it, if it is an alternative to copper that a net may offer."""
    running_cost: str | None = None
    """The name, in `Plan.costs`, of what its injections' output costs."""
    has_levels = False
    """Whether its tables go by level. With profiles they then cover the steps kept as nets."""

    def is_on_offer(self, net: pandapowerNet) -> bool:
        return False

    def faults(self, net: pandapowerNet, settings: Mapping[str, Any]) -> Iterator[Fault]:
        """Of its own inputs, beyond the rules of its tables."""
        return iter(())

    def offer(self, reading: Reading) -> None:
        raise NotImplementedError

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        """Write what holds throughout a stage. That is what `Plan.apply` does too."""

    def write_state(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, state: int
    ) -> None:
        """Write set points into the net of one state. By default, add what its injections do."""
        added: dict[tuple[str, int], complex] = defaultdict(complex)
        for x, output, _ in reading.outputs(self, decisions, state):
            if output and not (x.is_fixed or x.is_stored):
                added[x.element, x.index] += (
                    output * np.broadcast_to(x.feeds_in, len(reading.states))[state]
                )
        for element in {element for element, _ in added}:
            table, rows = net[element], {}
            for index in (index for name, index in added if name == element):
                mva = added[element, index] * FEEDS_IN[element] / table.scaling[index]
                rows[index] = {
                    "p_mw": table.p_mw[index] + mva.real,
                    "q_mvar": table.q_mvar[index] + mva.imag,
                }
            write_rows(net, element, rows)

    def written_as(self, reading: Reading, decisions: Decisions) -> dict[tuple[str, int], Any]:
        """For each line or transformer that it adds to the nets, the asset that it is part of.

        For each bus, ``("node", number)``.
        """
        return {}

    def listed_as(self, reading: Reading, decisions: Decisions) -> dict[int, dict[str, Any]]:
        """By purchase, the cells of `Plan.investments` that are not simply the purchase's own."""
        return {}

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        return {}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        return iter(())
