"""Capacitor banks and reactors."""

from collections.abc import Iterator

import numpy as np
from pandapower import pandapowerNet

from ...grid.tables import write_rows
from ...inputs.candidates import candidates, create_candidate
from ...inputs.catalogues import COMMON, OPTIONS
from ...inputs.rules import NAME, NOT_NEGATIVE, number
from ...inputs.schema import Table, given_row
from ...validation.ac_loop import Nets
from ..terms import Decisions
from .measure import BUILT, Injection, Measure, Reading, sites_with_options, unused_candidates

SHUNT_OPTIONS = OPTIONS["shunt"] = Table(
    "ppl_shunt_option",
    {
        "catalogue": NAME,
        "q_mvar": number("a number other than 0", lambda x: x != 0),
        "cost": NOT_NEGATIVE,
        **COMMON,
    },
    key=("catalogue", "q_mvar"),
)


def create_shunt_option(
    net: pandapowerNet,
    catalogue: str,
    q_mvar: float,
    cost: float,
    lifetime_years: float = 20,
    *,
    upkeep_per_year: float = 0.0,
) -> int:
    """Offer a shunt that is always on: a capacitor bank below 0 Mvar, and a reactor above."""
    return SHUNT_OPTIONS.append(net, given_row(locals()))[0]


def create_candidate_shunt(
    net: pandapowerNet, bus: int, catalogue: str, *, name: str | None = None
) -> int:
    """Add a site for one shunt of the catalogue. Returns its shunt index."""
    return create_candidate(net, "shunt", bus, catalogue, name)


class Shunts(Measure):
    """Once it is bought a shunt is always on, and draws ``q_mvar · w``."""

    name = "shunts"

    def is_on_offer(self, net: pandapowerNet) -> bool:
        return len(candidates(net, "shunt")) > 0

    def offer(self, reading: Reading) -> None:
        for index, bus, option in sites_with_options(reading, "shunt"):
            q_mvar = option["q_mvar"]
            name = f"{abs(q_mvar):g} Mvar {'reactor' if q_mvar > 0 else 'capacitor'}"
            purchase = reading.add_option("shunt", index, name, option)
            feeds_in = -1j * np.sign(q_mvar)
            reading.add_injection(
                Injection(
                    self,
                    "shunt",
                    index,
                    bus,
                    abs(q_mvar),
                    feeds_in,
                    purchase=purchase,
                    is_fixed=True,
                )
            )

    def write_stage(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, stage: int
    ) -> None:
        rows = {
            x.index: BUILT
            | {"q_mvar": -x.available * x.feeds_in.imag, "p_mw": 0.0, "step": 1}
            | {"vn_kv": net.bus.vn_kv[x.bus]}
            for x, _, _ in reading.outputs(self, decisions, reading.states.of_switching(stage)[0])
        }
        write_rows(net, "shunt", rows)

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        return unused_candidates(reading, "shunt")
