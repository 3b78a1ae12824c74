"""One alternative as an expansion problem: the area at its level, with all that may be bought."""

from collections.abc import Mapping
from itertools import chain, count, islice
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...grid.arrays import Purchase
from ...grid.equipment import Row, bought_row
from ...grid.tables import working_copy, write_rows
from ...inputs.candidates import CANDIDATE, CATALOGUE, candidates
from ...inputs.catalogues import OPTIONS
from ...inputs.limits import Limits
from ...inputs.rules import is_missing
from .area import Area, Site, switched_on
from .catalogues import ILLUSTRATIVE, LIFETIME_YEARS, Catalogues
from .conversion import convert
from .inputs import INSULATION
from .insulation import is_overhead, line_insulation_kv, suits

UNMARKED: Row = {CANDIDATE.name: None, CATALOGUE.name: None}


class Offer:
    """Every transformer of the area, and every cable that must go, is a candidate in ``net``."""

    def __init__(
        self,
        today: pandapowerNet,
        area: Area,
        sites: list[Site],
        level_kv: float,
        settings: Mapping[str, Any],
    ) -> None:
        self.level_kv = level_kv
        self.name = f"{'renewed at' if level_kv == area.kv else 'converted to'} {level_kv:g} kV"
        self.converted = working_copy(today)
        """The net at the new level, with the old equipment."""
        if level_kv != area.kv:
            convert(self.converted, area, level_kv)
        self.net = net = working_copy(self.converted)
        self._forget_old_catalogues(area)
        self.fixed: list[Purchase] = []
        """What must be paid whatever else is chosen."""
        self.unfit: list[str] = []
        """What must be replaced, and has no option."""
        self.least: list[tuple[float, float]] = []
        """The least price, with its lifetime, that each site and replaced cable will need."""
        self.places: list[tuple[Site, list[int]]] = []
        """Each site with its rows of ``net.trafo`` that may be bought, the old ones first."""
        self.illustrative: set[str] = set()
        self._today, self._area, self._settings = today, area, settings
        self._catalogues = Catalogues(net, area.kv, level_kv)
        self._options: dict[str, dict[str, list[Row]]] = {"line": {}, "trafo": {}}
        self._rows: dict[str, dict[int, Row]] = {
            element: dict.fromkeys(candidates(net, element), UNMARKED) for element in OPTIONS
        }
        loading = Limits.from_settings(settings).loading(net, "trafo") / 100 * net.trafo.df
        for site in sites:
            if not (site.is_step_down and level_kv == area.upper_kv):
                self._offer_site(site, loading[site.trafos[0]])
        closed = set(switched_on(net, "line").index)
        for index, row in net.line.loc[area.lines].to_dict("index").items():
            self._offer_line(index, row, index in closed)
        self._write()

    def _forget_old_catalogues(self, area: Area) -> None:
        """They would not fit if the result were planned again."""
        trafo = self.converted.trafo
        at_area = trafo.hv_bus.isin(area.buses) | trafo.lv_bus.isin(area.buses)
        if self.level_kv != area.kv and CATALOGUE.name in trafo:
            built = ~trafo.index.isin(candidates(self.converted, "trafo"))
            trafo.loc[at_area & built, CATALOGUE.name] = None

    def _offer_site(self, site: Site, usable_share: float) -> None:
        """The old rows are used first, so that they keep their indices, names and switches."""
        net, first = self.net, site.trafos[0]
        row = net.trafo.loc[first].to_dict()
        hv_kv, lv_kv = (self._today.bus.vn_kv[row[f"{side}_bus"]] for side in ("hv", "lv"))
        if not (options := self._catalogues.for_trafo(row, (hv_kv, lv_kv))):
            self.unfit.append(f"trafo {first}")
            return
        sizes = [net.std_types["trafo"][x["std_type"]]["sn_mva"] * usable_share for x in options]
        counts = site.rows(max(sizes), self._settings["max_units"])
        fitting = (x for x, mva in zip(options, sizes, strict=True) if mva >= site.peak_mva)
        least = next(fitting, options[-1])
        self.least.append((least["cost"], least["lifetime_years"]))
        marks, rows = self._candidate("trafo", options), self._rows["trafo"]
        for index in site.trafos:
            rows[index] = UNMARKED | {"in_service": False}
        name = f"trafo {first}" if is_missing(row["name"]) else row["name"]
        free = count(int(max([net.trafo.index.max(), *rows])) + 1)
        indices = list(islice(chain(site.trafos, free), len(counts)))
        for index, units in zip(indices, counts, strict=True):
            copied = {} if index in site.trafos else row | {"name": f"beside {name}"}
            rows[index] = copied | marks | {"parallel": units}
        self.places.append((site, indices))

    def _offer_line(self, index: int, row: Row, is_closed: bool) -> None:
        area, rows, km = self._area, self._rows["line"], row["length_km"] * row["parallel"]
        insulation_kv = line_insulation_kv(self.net, row)
        is_fit = self.level_kv <= area.kv or suits(insulation_kv, area.kv, self.level_kv)
        must_go = not is_fit and not is_overhead(row)
        if not is_fit and not must_go and (price := self._settings["reinsulation_cost_per_km"]):
            cost, years = price * km, LIFETIME_YEARS
            self.fixed.append(Purchase("line", index, "insulators", "reinsulate", cost, years))
        may_go = must_go or (is_closed and not self._settings["keep_conductors"])
        options = self._catalogues.for_line(row, must_go) if may_go else []
        if not must_go:
            options = [x for x in options if x["parallel"] or self._improves(x["std_type"], row)]
            rows[index] = {CATALOGUE.name: self._catalogue("line", options) if options else None}
        elif not options:
            self.unfit.append(f"line {index}")
        elif is_closed:
            rows[index] = self._candidate("line", options)
            self.least.append((options[0]["cost_per_km"] * km, options[0]["lifetime_years"]))
        else:
            self._replace_spare(index, row, options, km)

    def _improves(self, std_type: str, row: Row) -> bool:
        new = self.net.std_types["line"][std_type]
        lower = any(new[x] < row[x] for x in ("r_ohm_per_km", "x_ohm_per_km"))
        return lower or new["max_i_ka"] > row["max_i_ka"]

    def _replace_spare(self, index: int, row: Row, options: list[Row], km: float) -> None:
        """No flow sizes an open cable: it gets the cheapest type that carries as much power."""
        types = self.net.std_types["line"]
        wanted_ka = row["max_i_ka"] * self._area.kv / self.level_kv
        option = max(options, key=lambda x: min(types[x["std_type"]]["max_i_ka"], wanted_ka))
        self._catalogue("line", [option])
        cost, years = option["cost_per_km"] * km, option["lifetime_years"]
        new = Purchase("line", index, option["std_type"], "replace", cost, years)
        self.fixed.append(new)
        cleared = {x.name: None for x in (CATALOGUE, INSULATION) if x.name in row}
        self._rows["line"][index] = bought_row(self.net, row, new, None) | cleared

    def _candidate(self, element: str, options: list[Row]) -> Row:
        name = self._catalogue(element, options)
        return {"in_service": False, CANDIDATE.name: True, CATALOGUE.name: name}

    def _catalogue(self, element: str, options: list[Row]) -> str:
        """The name of a catalogue of just these options."""
        if options[0]["catalogue"] == ILLUSTRATIVE:
            self.illustrative.add(element)
        known = self._options[element]
        name = next((x for x in known if known[x] == options), f"voltage level {len(known)}")
        known[name] = options
        return name

    def _write(self) -> None:
        for element, rows in self._rows.items():
            write_rows(self.net, element, rows)
        for element, catalogues in self._options.items():
            table = OPTIONS[element]
            new = [x | {"catalogue": name} for name, options in catalogues.items() for x in options]
            rows_ = [*table.rows(self.net).values(), *new]
            self.net[table.name] = pd.DataFrame(rows_, columns=list(table.rules))

    def strongest(self) -> pandapowerNet:
        """``net`` with its largest type in every place, to show where even that falls short."""
        net = working_copy(self.net)
        for element, size in ("line", "max_i_ka"), ("trafo", "sn_mva"):
            types, rows = net.std_types[element], {}
            for index, row in net[element].to_dict("index").items():
                options = self._options[element].get(row.get(CATALOGUE.name), [])
                names = [x["std_type"] for x in options if not x.get("parallel")]
                name = max(names, key=lambda x: types[x][size], default=None)
                if name and (not row["in_service"] or types[name][size] > row[size]):
                    new = Purchase(element, index, name, "replace", 0.0, 1.0)
                    rows[index] = bought_row(net, row, new, None) | {"in_service": True}
                    rows[index] |= UNMARKED
            write_rows(net, element, rows)
        return net
