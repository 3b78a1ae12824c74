"""What a measure is, and what it is given to work with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import NONE, Nodes, Purchase, Setting
from ...grid.assets import Asset
from ...grid.states import States
from ...grid.trees import grow_tree
from ...inputs.candidates import candidates
from ...inputs.checks import listed
from ...inputs.demand import Level, Stage
from ...inputs.limits import Limits
from ...validation.ac_loop import Nets
from ..problem import Constraint, Decisions, Problem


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


@dataclass
class Reading:
    """A net on its way into a `Problem`. Measures add what they offer, and later write it back."""

    net: pandapowerNet
    settings: Mapping[str, Any]
    limits: Limits
    measures: Sequence["Measure"]
    base_mva: float
    states: States
    demands: list[tuple[Stage, Level]]
    """Of each state."""
    state_nets: list[pandapowerNet]
    """Each state's loads and generators, without the lines and transformers."""
    nodes: Nodes
    assets: dict[tuple[str, int], Asset]
    purchases: list[Purchase] = field(default_factory=list)
    injections: list[Injection] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    problem: Problem = field(init=False)
    """Once all measures have made their offers."""

    def add_purchase(self, purchase: Purchase) -> int:
        self.purchases.append(purchase)
        return len(self.purchases) - 1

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
    - linear constraints on its outputs and purchases.
    """

    running_cost: str | None = None
    """The name, in `Plan.costs`, of what its injections' output costs."""

    def offer(self, reading: Reading) -> None:
        raise NotImplementedError

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        """Write what holds throughout a stage. That is what `Plan.apply` does too."""

    def write_state(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, state: int
    ) -> None:
        """Write set points into the net of one state."""

    def listed_as(self, reading: Reading, decisions: Decisions) -> dict[int, dict[str, Any]]:
        """By purchase, the cells of `Plan.investments` that are not simply the purchase's own."""
        return {}

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        return {}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        return iter(())
