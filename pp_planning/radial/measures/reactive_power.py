"""Reactive power from the inverters that are there."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...inputs.candidates import (
    candidates,
)
from ...inputs.checks import listed
from ...inputs.demand import Numbers
from ...inputs.ratings import rated_mva, unit_mva
from ...inputs.rules import POSITIVE_SHARE, optional
from ...inputs.schema import Column, Indices
from ...validation.ac_loop import Nets
from ...validation.controllers import regulated_sgens
from ..injections import Constraint
from ..terms import Decisions
from .measure import Injection, Measure, Reading

MIN_POWER_FACTOR = Column("ppl_min_power_factor", ("sgen",), optional(POSITIVE_SHARE))


def allow_reactive_power(net: pandapowerNet, sgen: Indices, min_power_factor: Numbers) -> None:
    """Let the plan set the reactive power of one or many existing sgens, in either direction."""
    MIN_POWER_FACTOR.write(net, "sgen", sgen, min_power_factor)


class ReactivePower(Measure):
    """It costs nothing. With an sgen's own ``P + jQ``, of which a share c may be curtailed::

        −tan φ·P·(1 − c) ≤ Q·(1 − c) + given − taken ≤ tan φ·P·(1 − c)

    It also stays within ``P² + Q² ≤ sn_mva²``; with curtailment, within the chord from its own P
    to where both limits meet. An sgen whose own Q is beyond that may keep it. Comes after
    `Curtailment`.
    """

    name, has_levels = "reactive power", True

    def is_on_offer(self, net: pandapowerNet) -> bool:
        return len(MIN_POWER_FACTOR.read(net, "sgen")) > 0

    def offer(self, reading: Reading) -> None:
        sgen, factors = reading.net.sgen, MIN_POWER_FACTOR.read(reading.net, "sgen")
        factors = factors.drop(self._left_out(reading))
        factors = factors[sgen.bus[factors.index].isin(reading.nodes.of_bus)]
        curtailed = {x.index: g for g, x in enumerate(reading.injections) if x.element == "sgen"}
        power = reading.demands.power("sgen")[:, sgen.index.get_indexer(factors.index)]
        scaling = reading.demands.column("sgen", "scaling")
        ratings = rated_mva(unit_mva(reading.net, "sgen"), scaling)[
            :, sgen.index.get_indexer(factors.index)
        ]
        for (index, factor), mva, rating in zip(factors.items(), power.T, ratings.T, strict=True):
            p_mw, tan_phi = np.maximum(mva.real, 0.0), np.tan(np.arccos(factor))
            left = np.sqrt(np.maximum(rating**2 - p_mw**2, 0.0))
            for sign in (1, -1):
                room, rated = (np.maximum(x - sign * mva.imag, 0.0) for x in (p_mw * tan_phi, left))
                room *= p_mw > 0
                most = room if index in curtailed else np.minimum(room, rated)
                g = reading.add_injection(
                    Injection(self, "sgen", index, sgen.bus[index], most, sign * 1j)
                )
                if index not in curtailed:
                    continue
                per_mw = room / np.where(p_mw > 0, p_mw, 1.0)
                reading.constraints.append(
                    Constraint({g: 1.0, curtailed[index]: per_mw}, high=room / reading.base_mva)
                )
                if np.isfinite(rating).any():
                    binds = rated < room
                    to_corner = np.where(binds, p_mw - rating * factor, 1.0)
                    gained = np.where(binds, room - per_mw * to_corner - rated, 0.0).clip(
                        0
                    ) / to_corner.clip(1e-12)
                    row = {g: 1.0, curtailed[index]: -gained}
                    reading.constraints.append(
                        Constraint(row, high=np.minimum(room, rated) / reading.base_mva)
                    )

    def _left_out(self, reading: Reading) -> pd.Index:
        net = reading.net
        controlled = regulated_sgens(net) if reading.settings.get("run_control") else []
        named = MIN_POWER_FACTOR.read(net, "sgen").index
        return named.intersection([*candidates(net, "sgen"), *controlled])

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        if not reading.injections_of(self):
            return {}
        rows = []
        for s, ((stage, level), net) in enumerate(nets.items()):
            moved = {x.index for x, mvar, _ in reading.outputs(self, decisions, s) if mvar}
            results = net.res_sgen.loc[sorted(moved), ["p_mw", "q_mvar"]]
            rows += [(stage, level, *row) for row in results.itertuples()]
        columns = ["stage", "level", "sgen", "p_mw", "q_mvar"]
        return {"reactive_power": pd.DataFrame(rows, columns=columns)}

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        if len(left_out := self._left_out(reading)):
            yield (
                f"The plan sets no reactive power of sgen {listed(list(left_out))}: a controller "
                "does that, or it is a candidate, whose option gives its power factor."
            )
