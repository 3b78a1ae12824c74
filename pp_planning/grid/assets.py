"""The net's lines and transformers, with what may be bought for each and how it may be run."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pandapower import pandapowerNet

from ..inputs.candidates import CATALOGUE, SUBSTATION, UPKEEP, candidates
from ..inputs.catalogues import OPTIONS, SUBSTATIONS
from ..inputs.net_checks import BUS_COLUMNS
from ..inputs.taps import tap_boosts
from .equipment import (
    Row,
    Switchgear,
    beside,
    bought_row,
    equipment_columns,
    read_switchgear,
    tapped_row,
)
from .freedom import Freedom
from .problem import NONE, Member, Purchase, State


@dataclass
class Asset:
    """One line or transformer. Its pairs are (from, to) or (HV, LV)."""

    member: Member
    row: Row
    nodes: tuple[int, int]
    switchgear: Switchgear
    attached_when_off: tuple[bool, bool]
    upkeep_per_year: float
    may_tap: bool
    bought: dict[int, tuple[Purchase, Row]] = field(default_factory=dict)

    @property
    def can_be_on(self) -> bool:
        member = self.member
        return bool(member.purchases) if member.is_candidate else member.is_on or member.switchable

    def states(self) -> Iterator[State]:
        """Every state but for the tap."""
        member = self.member
        if not member.is_on or member.switchable:
            yield State(on=False)
        if not member.is_candidate:
            yield State(on=True)
        yield from (State(True, purchase) for purchase in member.purchases)
        yield from (State(True, purchase, alone=True) for purchase in member.switchable_purchases)

    def tap_steps(self, net: pandapowerNet, state: State) -> list[int]:
        return list(tap_boosts(net, self.rows(state)[-1])) if self.may_tap and state.on else [0]

    def rows(self, state: State) -> list[Row]:
        """The table rows that stand for the asset in a state: two if a line is laid beside it."""
        rows = [self.row]
        if state.purchase != NONE:
            purchase, row = self.bought[state.purchase]
            rows = [self.row, row] if purchase.action == "parallel" and not state.alone else [row]
        return [tapped_row(row, state.tap_steps) for row in rows] if state.tap_steps else rows

    def upkeep(self, state: State) -> float:
        if state.purchase == NONE:
            return self.upkeep_per_year if state.on else 0.0
        purchase, _ = self.bought[state.purchase]
        return purchase.upkeep_per_year + self.upkeep_per_year * (len(self.rows(state)) > 1)


def read_assets(
    net: pandapowerNet, node_of: dict[int, int], freedom: Freedom, purchases: list[Purchase]
) -> list[Asset]:
    """Every line and transformer. What may be bought for them is appended to ``purchases``."""
    live = set(net.bus.index[net.bus.in_service.astype(bool)])
    switchgear = read_switchgear(net)
    substations = {}
    for index, row in SUBSTATIONS.rows(net).items() if freedom.invest else ():
        substations[row["name"]] = len(purchases)
        purchases.append(
            Purchase("substation", index, row["name"], "build", row["cost"], row["lifetime_years"])
        )
    assets = []
    for element in ("line", "trafo"):
        new, upkeep = set(candidates(net, element)), UPKEEP.read(net, element).to_dict()
        catalogue_of = CATALOGUE.read(net, element).to_dict() if freedom.invest else {}
        catalogues = defaultdict(list)
        for option in OPTIONS[element].rows(net).values():
            catalogues[option["catalogue"]].append(option)
        for index, row in net[element].to_dict("index").items():
            ends = [row[column] for column in BUS_COLUMNS[element]]
            gear = switchgear.get((element, index), Switchgear())
            usable = live.issuperset(ends) and node_of[ends[0]] != node_of[ends[1]]
            attached = [
                row["in_service"] and bus in live and bus not in gear.open_buses for bus in ends
            ]
            if element == "trafo" and not live.issuperset(ends):
                attached = [False, False]
            is_on = usable and all(attached)
            switchable = usable and element == "line" and index in freedom.switchable
            if is_on:
                attached = [
                    switchable and bool(gear.buses) and bus not in gear.buses for bus in ends
                ]
            if net.user_pf_options.get("neglect_open_switch_branches") and not all(attached):
                attached = [False, False]
            offers: list[Purchase] = []
            if usable and (is_on or switchable or index in new):
                needs = substations.get(row.get(SUBSTATION.name), NONE)
                options = catalogues.get(catalogue_of.get(index), [])
                if index in new:
                    # A new corridor cannot have a type at its price beside an old line.
                    plain = {x["std_type"] for x in options if not x.get("parallel")}
                    options = [
                        x for x in options if not x.get("parallel") or x["std_type"] not in plain
                    ]
                offers = [_offer(element, index, row, x, index in new, needs) for x in options]
            numbers = tuple(range(len(purchases), len(purchases) + len(offers)))
            purchases += offers
            twins = tuple(j for j in numbers if switchable and purchases[j].action == "parallel")
            assets.append(
                Asset(
                    Member(element, index, is_on, switchable, index in new, numbers, twins),
                    row,
                    (node_of[ends[0]], node_of[ends[1]]),
                    gear,
                    (attached[0], attached[1]),
                    upkeep.get(index, 0.0),
                    may_tap=element == "trafo" and index in freedom.taps,
                )
            )
    cleared = {element: equipment_columns(net, element) for element in ("line", "trafo")}
    for group in side_by_side(assets):
        shift = _common_shift(net, group, purchases)
        running = [x.row for x in group if x.member.element == "trafo" and x.member.is_on]
        for asset in group:
            element = asset.member.element
            for number in asset.member.purchases:
                row = bought_row(net, asset.row, purchases[number], shift, cleared[element])
                if running and element == "trafo" and asset.member.is_candidate:
                    row = beside(net, row, running[0])
                asset.bought[number] = purchases[number], row
    return assets


def side_by_side(assets: list[Asset]) -> list[list[Asset]]:
    """The assets that can carry power, grouped by the two nodes that they join."""
    groups = defaultdict(list)
    for asset in assets:
        if asset.can_be_on:
            groups[frozenset(asset.nodes)].append(asset)
    return list(groups.values())


def _offer(
    element: str, index: int, row: Row, option: dict[str, Any], is_new: bool, needs: int
) -> Purchase:
    action = "build" if is_new else "parallel" if option.get("parallel") else "replace"
    circuits = 1 if action == "parallel" else int(row["parallel"])
    price = option["cost_per_km"] * row["length_km"] if element == "line" else option["cost"]
    upkeep = (option["upkeep_per_year"] or 0.0) * circuits
    return Purchase(
        element,
        index,
        option["std_type"],
        action,
        price * circuits,
        option["lifetime_years"],
        upkeep,
        needs,
    )


def _common_shift(
    net: pandapowerNet, group: list[Asset], purchases: list[Purchase]
) -> float | None:
    """A transformer is ordered in the vector group of those that are there, or will be."""
    trafos = [asset for asset in group if asset.member.element == "trafo"]
    if not trafos:
        return None
    for asset in trafos:
        if not asset.member.is_candidate:
            return asset.row["shift_degree"]
    first = purchases[trafos[0].member.purchases[0]]
    return net.std_types["trafo"][first.option].get("shift_degree", 0.0)
