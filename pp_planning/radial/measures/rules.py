"""The planner's own rules of purchase, in terms of the purchases on offer."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...core.errors import Fault, raise_faults
from ...grid.arrays import Purchase
from ...grid.tables import write_rows
from ...inputs.checks import listed
from ...inputs.purchase_rules import RULE, read_rules, rule_faults
from ...inputs.routes import ROUTE, route_faults
from ...validation.ac_loop import Nets
from ..purchasing import Requirement
from ..terms import Decisions
from .measure import Measure, Reading

OF_A_LINE = ("regulator", "lateral")


def owner(purchase: Purchase) -> tuple[str, int]:
    """The user's own element. A regulator is bought for its line, and a lateral is moved at one."""
    return "line" if purchase.element in OF_A_LINE else purchase.element, purchase.index


class Offers:
    """Finds purchases by the names that users give them."""

    def __init__(self, purchases: list[Purchase]) -> None:
        self._purchases, self._of = purchases, defaultdict[tuple[str, int], list[int]](list)
        for j, x in enumerate(purchases):
            self._of[owner(x)].append(j)

    def named(self, element: str, index: int, option: str | None) -> list[int]:
        return [
            j for j in self._of[element, index] if option in (None, *_names(self._purchases[j]))
        ]

    def preferring(self, options: list[int], column: str, unwanted: str) -> list[int]:
        return [j for j in options if getattr(self._purchases[j], column) != unwanted] or options

    def lacking(self, element: str, index: int, option: str | None) -> str:
        """Why nothing is so named."""
        own = list(dict.fromkeys(self._purchases[j].option for j in self._of[element, index]))
        if own:
            return f"{option!r} is not on offer for it; there are {listed(own)}"
        return "nothing can be bought for it: it needs a catalogue, and to be closed or switchable"


def _names(x: Purchase) -> tuple[str, ...]:
    actions = ("replace", "parallel") if x.action == "build" else (x.action,)
    actions = ("three phases",) if x.is_widened else actions
    return x.option, *(f"{x.option} ({y})" for y in actions)


class Rules(Measure):
    """Comes last, once all purchases are on offer."""

    def faults(self, net: pandapowerNet, settings: Mapping[str, Any]) -> Iterator[Fault]:
        yield from rule_faults(net)
        yield from route_faults(net)

    def offer(self, reading: Reading) -> None:
        offers, years, faults = Offers(reading.purchases), np.array(reading.states.years), []
        for element, index, rule, option, year in read_rules(reading.net):
            options = offers.named(element, index, option)
            if not options and (rule == "require" or offers.named(element, index, None)):
                faults.append(
                    Fault(element, index, RULE.name, offers.lacking(element, index, option))
                )
            elif rule == "forbid":
                stages = np.flatnonzero(years < (np.inf if year is None else year)).tolist()
                reading.forbidden += [(t, j) for t in stages for j in options]
            elif not _is_late(reading, year):
                options = offers.preferring(options, "action", "move")
                options = offers.preferring(options, "element", "regulator")
                if year is not None and option is None:
                    options = offers.preferring(options, "action", "parallel")
                t = len(years) - 1 if year is None else max(int((years <= year).sum()) - 1, 0)
                reading.required.append(Requirement(t, tuple(options)))
        raise_faults(faults)

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        """What is bought has met its rules, and so has no more."""
        bought = {owner(reading.purchases[j]) for j in np.flatnonzero(decisions.owned[stage])}
        for column in RULE, ROUTE:
            for element in (x for x in column.elements if column.name in net[x]):
                new = net[element].index.difference(reading.net[element].index)
                own = [
                    x for x in column.read(net, element).index if (element, x) in bought or x in new
                ]
                write_rows(net, element, {x: {column.name: None} for x in own})

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        problem, rules = reading.problem, list(read_rules(reading.net))
        late = [
            f"{x} {n}" for x, n, rule, _, y in rules if rule == "require" and _is_late(reading, y)
        ]
        if late:
            yield f"Required only after the last stage, and so not in this plan: {listed(late)}."
        if len(late) < len(rules):
            yield "Purchases are required or forbidden. A plan without those rules may cost less."
        broken = np.flatnonzero((decisions.owned & problem.is_barred).any(axis=0)).tolist()
        broken += [x[0] for t, x in problem.required if not decisions.owned[t, list(x)].any()]
        broken += [
            j
            for j, x in problem.bundles.items()
            if (decisions.owned[:, x[0]] != decisions.owned[:, j]).any()
        ]
        if names := list(
            dict.fromkeys("{} {}".format(*owner(reading.purchases[j])) for j in broken)
        ):
            yield f"The plan goes against the rule of purchase or the route of {listed(names)}."


def _is_late(reading: Reading, year: int | None) -> bool:
    years = reading.states.years
    return year is not None and year > years[-1] and years != [1]
