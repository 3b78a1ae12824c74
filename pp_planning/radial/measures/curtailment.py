"""Turning existing generators down, at a price for the energy lost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...inputs.candidates import CURTAILMENT_COST
from ...validation.ac_loop import Nets
from ..terms import Decisions
from .measure import Injection, Measure, Reading


@dataclass
class Curtailment(Measure):
    """Its output is what a generator does not give. Reactive power falls in proportion."""

    allowed: bool = True
    has_levels = True
    running_cost = "curtailment"

    def offer(self, reading: Reading) -> None:
        sgen = reading.net.sgen[reading.net.sgen.bus.isin(reading.nodes.of_bus) & self.allowed]
        prices = CURTAILMENT_COST.read(reading.net, "sgen").reindex(sgen.index).astype(float)
        if (common := reading.settings.get("curtailment_cost_per_mwh")) is not None:
            prices = prices.fillna(common)
        prices = prices.dropna()
        power = reading.demands.power("sgen")[:, reading.net.sgen.index.get_indexer(prices.index)]
        for (index, price), mva in zip(prices.items(), power.T, strict=True):
            injection = Injection(
                self,
                "sgen",
                index,
                sgen.bus[index],
                available=np.maximum(mva.real, 0),
                feeds_in=-1 - 1j * mva.imag / np.where(mva.real > 0, mva.real, np.inf),
                price_per_mwh=price,
            )
            reading.injections.append(injection)

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        rows = [
            (*reading.states.when(s).values(), x.index, p_mw, available)
            for s in range(len(reading.states))
            for x, p_mw, available in reading.outputs(self, decisions, s)
            if p_mw > 0
        ]
        columns = ["stage", "level", "sgen", "curtailed_mw", "available_mw"]
        return {"curtailment": pd.DataFrame(rows, columns=columns)}
