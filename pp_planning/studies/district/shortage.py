"""Saying which carrier falls short, and for whom."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InfeasibleError
from ...inputs.checks import listed
from ...validation.verdict import violation, violation_table
from .inputs import CARRIERS
from .model import build_model, read_assignment
from .problem import FULL, NOWHERE, District
from .reading import Reading
from .search import SitingSearch

# Each solve only words the error, so it gets little time.
_SOLVE_S = 3.0
Shortage = tuple[str, list[dict[str, Any]]]


def require_reach(study: Reading, require_all: bool) -> None:
    """Raise for what shows without a search: no site in reach, or too little capacity there."""
    district = study.district
    stranded = district.wanted & ~district.allowed.any(axis=2)
    found = list(_unserved(study, stranded, "no single plant within reach gives enough for"))
    if require_all or not district.wanted.any():
        too_far = (study.demand_mwh > 0) & ~district.wanted
        found += _unserved(study, too_far, "no site is within reach of")
    if found := found or list(_confined(study)):
        raise _error(found)


def shortage_error(study: Reading, search: SitingSearch) -> InfeasibleError:
    """The error for a district that is proved to have no plan."""
    district = study.district
    found: list[Shortage] = []
    for only in np.eye(len(CARRIERS), dtype=bool):
        found += _unmet(study, replace(district, wanted=district.wanted & only[:, None]), search)
    # Each carrier may fit alone, and yet no one option give enough of all.
    found = found or list(_unmet(study, district, search))
    if not found:
        carrier = district.scarcest
        sites = district.allowed[carrier].any(axis=0)
        found = [_crowded(study, carrier, district.wanted[carrier], sites)]
    return _error(found)


def _error(found: list[Shortage]) -> InfeasibleError:
    lines = ["Too little capacity within reach:", *(f"  - {text}" for text, _ in found)]
    lines.append("Offer more sites or larger plants, or raise coverage_km.")
    rows = [row for _, rows in found for row in rows]
    return InfeasibleError("\n".join(lines), violation_table(rows))


def _unserved(study: Reading, demands: np.ndarray, reason: str) -> Iterator[Shortage]:
    """``demands`` is [carrier, consumer]."""
    for carrier, name in enumerate(CARRIERS):
        if consumers := np.flatnonzero(demands[carrier]).tolist():
            text = f"{name}: {reason} {study.name_loads(consumers)}"
            yield text, _rows(study, carrier, consumers, text)


def _confined(study: Reading) -> Iterator[Shortage]:
    """The smallest groups of sites that are too small for those who can reach no other."""
    district = study.district
    for carrier, allowed in enumerate(district.allowed):
        least = district.need[carrier].min(axis=1)
        groups = np.unique(np.vstack([allowed, allowed.any(axis=0)]), axis=0)
        told = np.zeros(district.site_count, bool)
        for sites in sorted(groups, key=np.sum):
            competing = district.wanted[carrier] & ~allowed[:, ~sites].any(axis=1)
            capacity = FULL * district.largest[carrier, sites].sum()
            if least[competing].sum() > capacity and not told[sites].any():
                told |= sites
                yield _crowded(study, carrier, competing, sites)


def _unmet(study: Reading, district: District, search: SitingSearch) -> Iterator[Shortage]:
    """Supply as many demands as can be, and trace who competes with those that are left."""
    if not 0 < district.allowed.sum() < search.affordable_routes:
        return
    model = build_model(district, elastic=True)
    outcome = search.solver(model).solve(time_limit_s=_SOLVE_S)
    if not outcome.found or (outcome.bound or 0.0) < 1e-6:
        return
    site_of = read_assignment(model, district)
    for carrier, sites_used in enumerate(site_of):
        competing = district.wanted[carrier] & (sites_used == NOWHERE)
        unmet = study.name_loads(np.flatnonzero(competing).tolist())
        while competing.any():
            sites = district.allowed[carrier, competing].any(axis=0)
            more = np.isin(sites_used, np.flatnonzero(sites)) & ~competing
            if not more.any():
                text, rows = _crowded(study, carrier, competing, sites)
                yield f"{text}; the fullest supply found leaves out {unmet}", rows
                break
            competing |= more


def _crowded(study: Reading, carrier: int, competing: np.ndarray, sites: np.ndarray) -> Shortage:
    district, consumers = study.district, np.flatnonzero(competing).tolist()
    need = district.need[carrier, competing].min(axis=1).sum()
    capacity = district.largest[carrier, sites].sum()
    text = (
        f"{CARRIERS[carrier]}: at least {need:,.0f} MWh a year, losses included, must reach "
        f"{study.name_loads(consumers)}; the sites for that "
        f"(sgen {listed(study.sites[sites].tolist())}) give at most {capacity:,.0f} MWh"
    )
    if need <= capacity:
        text += ", and no choice of plants holds every demand whole"
    return text, _rows(study, carrier, consumers, text)


def _rows(study: Reading, carrier: int, consumers: list[int], text: str) -> list[dict[str, Any]]:
    kind, demand = f"{CARRIERS[carrier]}_shortage", study.demand_mwh[carrier]
    return [violation(kind, "load", int(study.loads[i]), demand[i], detail=text) for i in consumers]
