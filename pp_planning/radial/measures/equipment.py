"""New lines and transformers: in new places, instead of old ones, or beside them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from ...grid.arrays import NONE, Purchase, Setting
from ...grid.assets import Asset
from ...grid.busbars import busbars
from ...grid.equipment import Row, beside, bought_row, equipment_columns, unknown_columns
from ...grid.laterals import Laterals
from ...grid.tables import blank_row, write_rows
from ...inputs.candidates import CANDIDATE, CATALOGUE, SUBSTATION, UPKEEP
from ...inputs.catalogues import OPTIONS, SUBSTATIONS
from ...inputs.checks import listed
from ...inputs.phasing import has_phases
from ...inputs.purchase_rules import WIDENED
from ...inputs.routes import ROUTE
from ...inputs.rules import is_missing
from ...inputs.schema import PREFIX
from ...validation.ac_loop import Nets
from ..terms import Decisions
from .measure import Measure, Reading, net_of_stage, unused_candidates

_SWITCH_COLUMNS = ("bus", "et", "type", "z_ohm", "in_ka")


class Equipment(Measure):
    """Each element gets at most one option of its catalogue. Upkeep is paid while it is in use."""

    def offer(self, reading: Reading) -> None:
        offer_equipment(reading.net, reading.assets.values(), reading.purchases)

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        changes: dict[str, dict[int, Row]] = defaultdict(dict)
        owned, twins = decisions.owned[stage], _twin_indices(reading, decisions)
        bought = {
            j: (asset, setting)
            for asset, setting in reading.asset_settings(decisions, stage)
            for j in asset.purchases
            if owned[j] and asset.element in ("line", "trafo")
        }
        blank = _Blank(blank_row(net.line[unknown_columns(net, "line")]), blank_row(net.switch))
        # In the order of purchase, so that new switches have the same index in every stage.
        for j in sorted(bought, key=lambda j: twins.get(j, NONE)):
            (asset, setting), purchase = bought[j], reading.purchases[j]
            row = next(rows for x, rows in asset.rows.items() if x[:3] == (True, j, 0))[-1]
            ours = {x.name: None for x in (CANDIDATE, CATALOGUE) if x.name in row}
            changes[asset.element][asset.index] = dict(ours)
            if purchase.upkeep_per_year or UPKEEP.name in row:
                ours[UPKEEP.name] = purchase.upkeep_per_year  # type: ignore[assignment]
            if j in twins:
                twin = row | ours | {"in_service": setting.purchase == j}
                _write_twin(net, changes, asset, twins[j], twin, blank)
            else:
                new = {x: cell for x, cell in row.items() if cell is not asset.row.get(x)}
                changes[asset.element][asset.index] |= new | ours
        paid = [reading.purchases[j] for j in np.flatnonzero(owned)]
        sites = SUBSTATION.read(net, "trafo")
        for index in sites.index[sites.isin([x.option for x in paid if x.element == "substation"])]:
            changes["trafo"].setdefault(index, {})[SUBSTATION.name] = None
        for element, rows in changes.items():
            write_rows(net, element, rows)

    def written_as(self, reading: Reading, decisions: Decisions) -> dict[tuple[str, int], Any]:
        twins = _twin_indices(reading, decisions).items()
        return {("line", index): ("line", reading.purchases[j].index) for j, index in twins}

    def listed_as(self, reading: Reading, decisions: Decisions) -> dict[int, dict[str, Any]]:
        bought = ((j, reading.purchases[j]) for j in np.flatnonzero(decisions.ever_owned).tolist())
        return {j: {"action": x.action + WIDENED} for j, x in bought if x.is_widened} | {
            j: {"index": index, "action": f"beside line {reading.purchases[j].index}"}
            for j, index in _twin_indices(reading, decisions).items()
        }

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        """What the user must bring up to date in the rows that are bought."""
        twins = _twin_indices(reading, decisions)
        final = net_of_stage(nets, reading.states.years[-1])
        bought = {j: reading.purchases[j] for j in np.flatnonzero(decisions.ever_owned).tolist()}
        for element in ("line", "trafo"):
            yield from unused_candidates(reading, element)
            old, own = (
                reading.net[element],
                {j: x for j, x in bought.items() if x.element == element},
            )
            old = old[old.in_service].drop(columns=["name", "geo"], errors="ignore")
            filled = [
                x for x in old if not str(x).startswith(PREFIX) and old[x].count() == len(old) > 0
            ]
            rows = final[element].loc[[twins.get(j, x.index) for j, x in own.items()]]
            if empty := [x for x in filled if rows[x].isna().any()]:
                yield f"What is bought has no value in these columns of {element}: {listed(empty)}."
            replaced = rows[[x.action == "replace" for x in own.values()]] if own else rows
            if kept := [x for x in unknown_columns(reading.net, element) if replaced[x].count()]:
                yield f"A replaced {element} keeps the old one's {listed(kept)}."


def offer_equipment(net: pandapowerNet, assets: Iterable[Asset], purchases: list[Purchase]) -> None:
    """Add what may be bought to ``purchases``, and the settings that it brings to each asset."""
    substations = {}
    for index, row in SUBSTATIONS.rows(net).items():
        substations[row["name"]] = len(purchases)
        purchases.append(
            Purchase("substation", index, row["name"], "build", row["cost"], row["lifetime_years"])
        )
    catalogues, groups, offers = defaultdict(list), defaultdict(list), []
    for element in ("line", "trafo"):
        for option in OPTIONS[element].rows(net).values():
            catalogues[element, option["catalogue"]].append(option)
    at_busbars, laterals = busbars(net), Laterals(net) if has_phases(net) else None
    for asset in assets:
        if asset.is_usable and (asset.is_on or asset.switchable or asset.is_candidate):
            name, site = (asset.row.get(x.name) for x in (CATALOGUE, SUBSTATION))
            options = [] if is_missing(name) else catalogues[asset.element, name]
            needs = NONE if is_missing(site) else substations[site]
            own = list(_offers(asset, options, needs, at_busbars))
            offers.append((asset, laterals.offers(asset, own) if laterals else own))
            groups[frozenset(asset.nodes)].append(asset)
    for asset, own in _alike_in_routes(net, offers):
        asset.purchases += range(len(purchases), len(purchases) + len(own))
        purchases += own
    cleared = {element: equipment_columns(net, element) for element in ("line", "trafo")}
    for group in groups.values():
        trafos = [asset for asset in group if asset.element == "trafo"]
        shift, running = _common_shift(net, trafos, purchases), [x for x in trafos if x.is_on]
        for asset in group:
            for j in asset.purchases:
                row = bought_row(net, asset.row, purchases[j], shift, cleared[asset.element])
                if running and asset.element == "trafo" and asset.is_candidate:
                    row = beside(net, row, running[0].row)
                if laterals and asset.element == "line":
                    row |= laterals.cells(asset, purchases[j])
                _add_settings(asset, j, purchases[j], row)


def _alike_in_routes(
    net: pandapowerNet, offers: list[tuple[Asset, list[Purchase]]]
) -> Iterator[tuple[Asset, list[Purchase]]]:
    """A route's sections keep only the options that all of them have."""
    routes, shared = ROUTE.read(net, "line").to_dict(), dict[str, set[Any]]()
    for asset, own in offers:
        if own and asset.element == "line" and (route := routes.get(asset.index)):
            kinds = {x.kind for x in own}
            shared[route] = shared.get(route, kinds) & kinds
    for asset, own in offers:
        if own and asset.element == "line" and (route := routes.get(asset.index)):
            kept = (x for x in own if x.kind in shared[route])
            own = [replace(x, route=route) for x in kept]
        yield asset, own


def _switchgear(asset: Asset, option: dict[str, Any], at_busbars: set[int]) -> tuple[float, ...]:
    """Of a new line. A bay has its own switch."""
    ends = {asset.row["from_bus"], asset.row["to_bus"]}
    bays = len(ends & at_busbars)
    switches = len(asset.switchgear.indices) - len(asset.switchgear.buses & at_busbars)
    prices = [option[x] or 0.0 for x in ("switch_cost", "bay_cost")]
    return switches, switches * prices[0], bays, bays * prices[1]


def _offers(
    asset: Asset, options: list[dict[str, Any]], needs: int, at_busbars: set[int]
) -> Iterator[Purchase]:
    plain = {x["std_type"] for x in options if not x.get("parallel")}
    for option in options:
        action = "parallel" if option.get("parallel") else "replace"
        if asset.is_candidate:
            # A new corridor cannot have a type at its price beside an old line.
            if action == "parallel" and option["std_type"] in plain:
                continue
            action = "build"
        circuits = 1 if action == "parallel" else int(asset.row["parallel"])
        is_line = asset.element == "line"
        price = option["cost_per_km"] * asset.row["length_km"] if is_line else option["cost"]
        upkeep = (option["upkeep_per_year"] or 0.0) * circuits
        what = asset.element, asset.index, option["std_type"], action
        is_new = is_line and action != "replace"
        gear = _switchgear(asset, option, at_busbars) if is_new else ()
        yield Purchase(
            *what,
            price * circuits + sum(gear[1::2]),
            option["lifetime_years"],
            upkeep,
            needs,
            bool(option.get("regulated")),
            switchgear=gear,
        )


def _add_settings(asset: Asset, j: int, purchase: Purchase, row: Row) -> None:
    setting, is_twin = Setting(True, j), purchase.action == "parallel"
    asset.rows[setting] = [asset.row, row] if is_twin else [row]
    asset.upkeep[setting] = purchase.upkeep_per_year + is_twin * asset.upkeep[Setting(True)]
    if is_twin and asset.switchable:
        alone = setting._replace(alone=True)
        asset.rows[alone], asset.upkeep[alone] = [row], purchase.upkeep_per_year


def _common_shift(
    net: pandapowerNet, trafos: list[Asset], purchases: list[Purchase]
) -> float | None:
    """A transformer is ordered in the vector group of those that are there, or will be."""
    shifts = [x.row["shift_degree"] for x in trafos if not x.is_candidate]
    types = (net.std_types["trafo"][purchases[j].option] for x in trafos for j in x.purchases)
    return next(iter(shifts or (x.get("shift_degree", 0.0) for x in types)), None)


def _twin_indices(reading: Reading, decisions: Decisions) -> dict[int, int]:
    """For each cable that is bought to run beside a line, its new index, in order of purchase."""
    bought = np.argwhere(reading.states.bought(decisions.owned))[:, 1].tolist()
    twins = [j for j in bought if reading.purchases[j].action == "parallel"]
    return {j: int(reading.net.line.index.max()) + n for n, j in enumerate(twins, 1)}


class _Blank(NamedTuple):
    line: Row
    """Only the user's own columns."""
    switch: Row


def _write_twin(
    net: pandapowerNet,
    changes: dict[str, dict[int, Row]],
    asset: Asset,
    index: int,
    row: Row,
    blank: _Blank,
) -> None:
    """A cable beside an old one has its route, and switches of its own at the same places."""
    name = f"line {asset.index}" if is_missing(asset.row["name"]) else asset.row["name"]
    changes["line"][index] = row | blank.line | {"name": f"beside {name}"}
    for switch in asset.switchgear.indices:
        number = int(net.switch.index.max()) + 1 + len(changes["switch"])
        copied = {x: net.switch.at[switch, x] for x in _SWITCH_COLUMNS if x in net.switch}
        changes["switch"][number] = blank.switch | copied | {"element": index, "closed": True}
