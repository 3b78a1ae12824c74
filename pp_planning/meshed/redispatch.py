"""Moving the gens that are controllable."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.tables import write_rows
from ..radial.measures.measure import Injection, Measure, Reading
from ..radial.terms import Decisions
from ..validation.ac_loop import Nets


class Redispatch(Measure):
    """Each has an output up and one down, from its ``p_mw``. Energy has the grid's price."""

    has_levels = True

    def offer(self, reading: Reading) -> None:
        own, usual, low, high = _ranges(reading)
        for index, bus in reading.net.gen.bus[usual.columns].items():
            # A gen that stands outside its range starts from the nearer end.
            moved = (usual[index] - own[index]).to_numpy() / reading.base_mva
            reading.nodes.demand[0, :, reading.nodes.of_bus[bus]] -= moved
            for sign, room in (1.0, high[index] - usual[index]), (-1.0, usual[index] - low[index]):
                reading.add_injection(Injection(self, "gen", index, bus, room.to_numpy(), sign))

    def write_state(
        self, net: pandapowerNet, reading: Reading, decisions: Decisions, state: int
    ) -> None:
        p_mw = _ranges(reading)[1].iloc[state].copy()
        for x, output, _ in reading.outputs(self, decisions, state):
            p_mw[x.index] += output * x.feeds_in
        write_rows(net, "gen", {index: {"p_mw": x, "scaling": 1.0} for index, x in p_mw.items()})

    def tables(self, reading: Reading, decisions: Decisions, nets: Nets) -> dict[str, pd.DataFrame]:
        gens = _ranges(reading)[1].columns
        rows = [(*when, x, net.gen.p_mw[x]) for when, net in nets.items() for x in gens]
        table = pd.DataFrame(rows, columns=["stage", "level", "gen", "p_mw"])
        return {"dispatch": table} if rows else {}


def _ranges(reading: Reading) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series, pd.Series]:
    """By state and gen its own MW, and that within its limits; and the limits."""
    gen = reading.net.gen.reindex(columns=["controllable", "slack", "in_service", "bus"])
    is_free = gen.controllable.eq(True) & gen.in_service.eq(True) & gen.slack.ne(True)
    chosen = gen.index[is_free & gen.bus.isin(reading.nodes.of_bus)]
    own = pd.DataFrame(reading.demands.power("gen").real, columns=gen.index)[chosen]
    limits = reading.net.gen.reindex(chosen).reindex(columns=["min_p_mw", "max_p_mw"]).astype(float)
    low = limits.min_p_mw.fillna(0.0)
    high = limits.max_p_mw.fillna(np.maximum(own.max(), low))
    return (
        own,
        pd.DataFrame(own.to_numpy().clip(low.values, high.values), columns=chosen),
        low,
        high,
    )
