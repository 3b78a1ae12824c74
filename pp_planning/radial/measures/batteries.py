"""Batteries, which move energy within a day."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.errors import Fault
from ...grid.arrays import NONE
from ...grid.steps import LONGEST_STEP_H, Steps
from ...grid.tables import write_rows
from ...inputs.candidates import CANDIDATE, candidates, create_candidate
from ...inputs.catalogues import COMMON, OPTIONS
from ...inputs.profiles import step_hours
from ...inputs.rules import NAME, NOT_NEGATIVE, POSITIVE, POSITIVE_SHARE
from ...inputs.schema import Table, given_row
from ...validation.ac_loop import Nets
from ..injections import Constraint
from ..terms import Decisions
from .measure import BUILT, Injection, Measure, Reading, sites_with_options, unused_candidates

STORAGE_OPTIONS = OPTIONS["storage"] = Table(
    "ppl_storage_option",
    {
        "catalogue": NAME,
        "p_mw": POSITIVE,
        "e_mwh": POSITIVE,
        "cost": NOT_NEGATIVE,
        "round_trip_efficiency": POSITIVE_SHARE,
        **COMMON,
    },
)


def create_storage_option(
    net: pandapowerNet,
    catalogue: str,
    p_mw: float,
    e_mwh: float,
    cost: float,
    round_trip_efficiency: float = 0.9,
    lifetime_years: float = 15,
    *,
    upkeep_per_year: float = 0.0,
) -> int:
    """Offer a battery that takes or gives up to ``p_mw``, and holds ``e_mwh``.

    It loses alike in charging and in discharging.
    """
    return STORAGE_OPTIONS.append(net, given_row(locals()))[0]


def create_candidate_storage(
    net: pandapowerNet, bus: int, catalogue: str, *, name: str | None = None
) -> int:
    """Add a site for one battery of the catalogue. Returns its storage index."""
    return create_candidate(net, "storage", bus, catalogue, name)


class Batteries(Measure):
    """With η the square root of the round trip's efficiency, in each step of length Δt::

        energy[s] = energy[previous s] + Δt · (η · charge[s] − discharge[s] / η)
        charge, discharge ≤ p_mw · owned,        energy ≤ e_mwh · owned

    The energy is the same at the end of every day, so the days can follow each other in any order.
    """

    name = "batteries"

    def __init__(self) -> None:
        self._options: dict[int, dict] = {}

    def is_on_offer(self, net: pandapowerNet) -> bool:
        return len(candidates(net, "storage")) > 0

    def faults(self, net: pandapowerNet, settings: Mapping[str, Any]) -> Iterator[Fault]:
        message = "a battery needs time in order, which load levels lack; pass profiles"
        for index in candidates(net, "storage") if settings["profiles"] is None else ():
            yield Fault("storage", index, CANDIDATE.name, message)

    def offer(self, reading: Reading) -> None:
        hours = np.array(
            [
                level.duration_h if isinstance(level, Steps) and level.day != NONE else 0.0
                for _, level in reading.demands.pairs
            ]
        )
        for index, bus, option in sites_with_options(reading, "storage"):
            name = f"{option['p_mw']:g} MW, {option['e_mwh']:g} MWh"
            purchase = reading.add_option("storage", index, name, option)
            self._options[purchase] = option
            place, first = (self, "storage", index, bus), len(reading.injections)
            p_mw, e_mwh = (option[x] * (hours > 0) for x in ("p_mw", "e_mwh"))
            reading.injections += [
                Injection(*place, p_mw, -1.0, option["p_mw"], purchase, opposite=first + 1),
                Injection(*place, p_mw, 1.0, option["p_mw"], purchase, opposite=first),
                Injection(*place, e_mwh, 0.0, option["e_mwh"], purchase, is_stored=True),
            ]
            eta, (charge, discharge, energy) = (
                option["round_trip_efficiency"] ** 0.5,
                range(first, first + 3),
            )
            balance = {energy: 1.0, charge: -hours * eta, discharge: hours / eta}
            reading.constraints.append(Constraint(balance, {energy: -1.0}, low=0.0, high=0.0))

    def _bought(
        self, reading: Reading, decisions: Decisions, stage: int
    ) -> Iterator[tuple[Injection, float]]:
        """Each battery's store, and the energy in it at the end of a day."""
        states = reading.states
        ends = [states.previous[s] for s in states.of_switching(stage) if states.previous[s] > s]
        for x, e_mwh, _ in reading.outputs(
            self, decisions, (ends or states.of_switching(stage))[0]
        ):
            if x.is_stored:
                yield x, e_mwh

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        """Idle, and as full as at the start of each day."""
        rows = {}
        for x, e_mwh in self._bought(reading, decisions, stage):
            p_mw = self._options[x.purchase]["p_mw"]
            rows[x.index] = BUILT | {"p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "sn_mva": p_mw}
            rows[x.index] |= {"min_e_mwh": 0.0, "max_e_mwh": x.size, "min_p_mw": -p_mw}
            rows[x.index] |= {"max_p_mw": p_mw, "soc_percent": 100 * e_mwh / x.size}
        write_rows(net, "storage", rows, dict.fromkeys(("min_p_mw", "max_p_mw"), float))

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        if not reading.injections_of(self):
            return {}
        figures = ["p_mw", "e_mwh", "round_trip_efficiency"]
        rows = [
            (year, x.index, *(self._options[x.purchase][name] for name in figures), e_mwh)
            for t, year in enumerate(reading.states.years)
            for x, e_mwh in self._bought(reading, decisions, t)
        ]
        columns = ["stage", "storage", *figures, "start_of_day_mwh"]
        return {"batteries": pd.DataFrame(rows, columns=columns)}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        yield from unused_candidates(reading, "storage")
        profiles = reading.settings.get("profiles")
        if self._options and profiles and (hours := step_hours(profiles).max()) > LONGEST_STEP_H:
            yield (
                f"A time step lasts up to {hours:,.4g} h, so a battery cannot move energy within a "
                "day. Steps without a DatetimeIndex share a year."
            )
        is_bought = any(self._bought(reading, decisions, reading.problem.stages[-1]))
        if is_bought and reading.settings.get("n_minus_1"):
            yield "In an outage a battery keeps the power of its schedule, and feeds no island."
