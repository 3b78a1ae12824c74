"""What a new line is in a net with phases."""

from dataclasses import replace

from pandapower import pandapowerNet

from ..inputs.conductors import Conductors
from ..inputs.phasing import ALL, LABEL, OPEN_PHASES, PHASES, SPLIT, bus_phases, live, phases_of
from .arrays import Purchase
from .assets import Asset
from .equipment import Row


class Laterals:
    def __init__(self, net: pandapowerNet) -> None:
        self._buses, self._conductors = bus_phases(net), Conductors(net)

    def offers(self, asset: Asset, purchases: list[Purchase]) -> list[Purchase]:
        """A three-phase type costs a third for each phase that is laid, and may give all three.

        A type that is made for other conductors fits only a line that has as many.
        """
        if asset.element != "line":
            return purchases
        ends, found = phases_of("line", asset.row, self._buses), []
        share = len(live(ends[0])) / len(ALL)
        is_plain = ends[0] == ends[1] == live(ends[0])
        can_widen = share < 1 and is_plain and self._buses[asset.row["to_bus"]].system != SPLIT
        for x in purchases:
            if (count := self._conductors.count(x.option)) == len(ALL):
                gear = sum(x.switchgear[1::2])
                found.append(replace(x, cost=gear + share * (x.cost - gear)))
                found += [replace(x, is_widened=True)] * (can_widen and x.action != "parallel")
            elif count == len(ends[0]):
                found.append(x)
        return found

    def cells(self, asset: Asset, purchase: Purchase) -> Row:
        """Those in which the line differs from its type."""
        ends = [ALL] if purchase.is_widened else phases_of("line", asset.row, self._buses)
        cleared = [OPEN_PHASES.name, *[LABEL.name] * (purchase.action == "parallel")]
        return (
            self._conductors.on_lateral(purchase.option, ends[0])
            | {PHASES.name: "/".join(dict.fromkeys(ends))}
            | {x: None for x in cleared if x in asset.row}
        )
