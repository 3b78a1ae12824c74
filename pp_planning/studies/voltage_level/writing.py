"""The purchases and nets of the engine's plan, without the candidates that the offer added."""

from itertools import count

import pandas as pd
from pandapower import pandapowerNet

from ...grid.equipment import Row
from ...grid.tables import working_copy, write_rows
from ...inputs.candidates import UPKEEP
from ...inputs.rules import is_missing
from ...inputs.schema import PREFIX
from ...results.data import investment_table
from ...results.plan import Plan
from .inputs import INSULATION
from .offer import UNMARKED, Offer

# Besides its type's data, these columns describe a unit as it was sized.
_AS_SIZED = ("std_type", "in_service", "parallel", "df", "max_loading", "shift", "tap", PREFIX)


def write_up(offer: Offer, plan: Plan) -> tuple[pd.DataFrame, dict[int, pandapowerNet]]:
    """All purchases, and for each stage the net with what is bought up to it."""
    purchases = plan.investments.to_dict("records")
    purchases += (vars(x) | {"stage": plan.stages[0]} for x in offer.fixed)
    moved = _final_indices(offer, plan.investments)
    made_up = {index for site, _ in offer.places if not site.units for index in site.trafos}
    for row in purchases:
        element, index = row["element"], row["index"]
        table = offer.net.get(element, pd.DataFrame())
        row |= {"offered_as": index, "units": int(table.get("parallel", {}).get(index, 1))}
        if element == "trafo":
            index = row["index"] = moved.get(index, index)
        if row["action"] == "build" and index in offer.converted.get(element, table).index:
            row["action"] = "build" if element == "trafo" and index in made_up else "replace"
    nets = {year: _decided_net(offer, plan, purchases, year) for year in plan.stages}
    return investment_table(purchases, extra=("units", "action")), nets


def _final_indices(offer: Offer, investments: pd.DataFrame) -> dict[int, int]:
    """A site's places are all alike to the solver. The first units bought get the old indices."""
    bought = investments["index"][investments.element == "trafo"].tolist()
    free, moved = count(int(max(offer.converted.trafo.index, default=-1)) + 1), {}
    for site, places in offer.places:
        for number, index in enumerate(x for x in bought if x in places):
            moved[index] = site.trafos[number] if number < len(site.trafos) else next(free)
    return moved


def _decided_net(offer: Offer, plan: Plan, purchases: list[Row], year: int) -> pandapowerNet:
    """A row that a later stage adds is there already, out of service, to keep its index."""
    plan.apply(decided := working_copy(offer.net), year)
    net = working_copy(offer.converted)
    net.switch = decided.switch
    for element in ("line", "trafo"):
        old, new = net[element].to_dict("index"), decided[element].to_dict("index")
        off = offer.net[element].index[~offer.net[element].in_service]
        rows: dict[int, Row] = {index: {"in_service": False} for index in off if index in old}
        for x in purchases:
            if x["element"] != element or x["action"] == "reinsulate":
                continue
            net.std_types[element][x["option"]] = decided.std_types[element][x["option"]]
            if x["stage"] <= year or x["index"] not in old:
                row = new[x["offered_as"]] | UNMARKED | {INSULATION.name: None}
                if x["index"] in old and x["index"] != x["offered_as"]:
                    offered = offer.net[element].loc[x["offered_as"]]
                    typed = net.std_types[element][x["option"]]
                    # A unit that moves to another row takes on that row's name and own columns.
                    row |= {
                        k: v
                        for k, v in old[x["index"]].items()
                        if not (k in typed or str(k).startswith(_AS_SIZED))
                        and (is_missing(offered[k]) or not is_missing(row[k]))
                    }
                rows[x["index"]] = {k: row[k] for k in (*net[element], UPKEEP.name) if k in row}
        write_rows(net, element, rows)
    return net
