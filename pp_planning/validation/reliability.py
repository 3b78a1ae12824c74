"""Reliability indices, by failure-mode analysis of single permanent faults."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.limits import RATED_ELEMENTS, Limits
from ..inputs.security import CONSUMERS, CUSTOMERS, read_failures, read_outage_rule
from .isolation import Isolation, interrupted, isolate
from .restoration import Operation, Restoration, load_mw
from .wiring import Switchable, Wiring

INDICES = ["saifi", "saidi_h", "caidi_h", "ens_mwh"]


@dataclass(frozen=True, repr=False, eq=False)
class Reliability:
    """All figures are per year."""

    loads: pd.DataFrame
    """By load: its ``feeder``, ``customers``, ``mean_mw``, ``interruptions``, ``outage_h``,
    ``mean_duration_h`` and ``ens_mwh``. Other consumers follow, labelled such as "motor 0"."""
    faults: pd.DataFrame
    """By line and transformer: how often it fails, and its part of each of the indices."""
    stage: int | None = None
    """The stage that these figures are for: of several, the least reliable."""
    stages: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The indices of each stage."""

    @property
    def saifi(self) -> float:
        """The interruptions of the average customer."""
        return _indices(self.loads)["saifi"]

    @property
    def saidi_h(self) -> float:
        """The time that the average customer is without supply."""
        return _indices(self.loads)["saidi_h"]

    @property
    def caidi_h(self) -> float:
        """The length of the average interruption. NaN if there is none."""
        return _indices(self.loads)["caidi_h"]

    @property
    def ens_mwh(self) -> float:
        """The energy not supplied."""
        return _indices(self.loads)["ens_mwh"]

    @property
    def feeders(self) -> pd.DataFrame:
        """The indices of each feeder, by its first line."""
        groups = dict(list(self.loads.groupby("feeder", dropna=False)))
        index = pd.Index(list(groups), dtype="Int64", name="feeder")
        return pd.DataFrame([_indices(loads) for loads in groups.values()], index)

    def __repr__(self) -> str:
        stage = f" of stage {self.stage}" * (self.stage is not None)
        return (
            f"Reliability of {len(self.loads)} load(s), per year{stage}\n"
            f"  SAIFI {self.saifi:.4g}, SAIDI {self.saidi_h:.4g} h, CAIDI {self.caidi_h:.4g} h, "
            f"{self.ens_mwh:,.3f} MWh not supplied\n"
            "  Covers single permanent faults of the lines and transformers that have a rate."
        )


def _indices(loads: pd.DataFrame) -> dict[str, float]:
    customers = int(loads.customers.sum())
    saifi, saidi_h = (
        float(loads[x] @ loads.customers) / max(customers, 1) for x in ("interruptions", "outage_h")
    )
    return {
        "customers": customers,
        "saifi": saifi,
        "saidi_h": saidi_h,
        "caidi_h": saidi_h / saifi if saifi else np.nan,
        "ens_mwh": float(loads.ens_mwh.sum()),
    }


def reliability_of(
    levels: Sequence[tuple[pandapowerNet, float]],
    switching_h: float,
    limits: Limits,
    switchable: Switchable = "switches",
    *,
    power_flows: bool = True,
    **flow: bool,
) -> Reliability:
    """``levels`` are the plain nets of one stage, in one switch state, each with its hours.

    A fault falls into a level as often as that lasts. Without ``power_flows``, every load that has
    a route counts as restored, which gives a lower bound if no repair is quicker than switching.
    """
    lasting = [x for x in levels if x[1]] or [(net, 1.0) for net, _ in levels]
    nets, hours = zip(*lasting, strict=True)
    net, shares = nets[0], np.array(hours) / sum(hours)
    wiring, most = Wiring(net, switchable), read_outage_rule(net).max_switchings
    operations = (
        [Operation(x, wiring, limits, like=None, **flow) for x in nets] if power_flows else []
    )
    loads = _loads(
        net,
        wiring,
        shares @ np.array([np.concatenate([load_mw(x, y) for y in CONSUMERS]) for x in nets]),
    )
    at = np.array([wiring.vertex[bus] for bus in loads.bus], int)

    @cache
    def switched_back(isolation: Isolation) -> np.ndarray:
        """By load: the share of the year in which switching brings it back."""
        if not power_flows:
            return 1.0 - loads.bus.isin(isolation.dark).to_numpy()
        return shares @ np.array([_resupplied(x, isolation, most)[at] for x in operations])

    failures = {x: read_failures(net, x).to_dict("index") for x in RATED_ELEMENTS if len(net[x])}
    failing = [x for x in wiring.energised if failures[x[0]][x[1]]["per_year"] > 0]
    per_year = np.array([failures[name][index]["per_year"] for name, index in failing])
    count, duration_h = np.zeros((2, len(failing), len(loads)))
    for n, (name, index) in enumerate(failing):
        count[n] = per_year[n] * interrupted(wiring, (name, index))[at]
        if count[n].any():
            back = switched_back(isolate(wiring, (name, index)))
            duration_h[n] = back * switching_h + (1 - back) * failures[name][index]["repair_h"]

    outage_h, weight = count * duration_h, loads.customers / max(loads.customers.sum(), 1)
    loads["interruptions"], loads["outage_h"] = count.sum(axis=0), outage_h.sum(axis=0)
    loads["mean_duration_h"] = loads.outage_h / loads.interruptions
    loads["ens_mwh"] = loads.outage_h * loads.mean_mw
    faults = pd.DataFrame(failing, columns=["element", "index"]).assign(
        per_year=per_year,
        saifi=count @ weight.to_numpy(),
        saidi_h=outage_h @ weight.to_numpy(),
        ens_mwh=outage_h @ loads.mean_mw.to_numpy(),
    )
    return Reliability(loads, faults)


def _resupplied(operation: Operation, isolation: Isolation, most: int) -> np.ndarray:
    """By vertex: whether it has supply once all is switched that the limits allow."""
    restoration = Restoration(operation, isolation)
    if (supplied := restoration.supplied(()))[restoration.switchings.needed].all():
        return supplied
    outcome = restoration.in_full(most)
    return restoration.supplied(
        outcome.switching if outcome.is_valid else restoration.in_part(most)
    )


def _loads(net: pandapowerNet, wiring: Wiring, mean_mw: np.ndarray) -> pd.DataFrame:
    """The consumers that are in service and have supply."""
    tables = [
        net[x][["bus", "in_service"]]
        .assign(customers=CUSTOMERS.read(net, x).astype(int).reindex(net[x].index, fill_value=1))
        .rename(index=lambda index, x=x: index if x == "load" else f"{x} {index}")
        for x in CONSUMERS
    ]
    table = pd.concat([x for x in tables if len(x)] or tables[:1]).assign(mean_mw=mean_mw)
    at, feeders = [wiring.vertex[bus] for bus in table.bus], wiring.feeders()
    table.insert(1, "feeder", pd.array([feeders.get(x) for x in at], "Int64"))
    return table[table.pop("in_service").to_numpy(bool) & wiring.supplied[at]].copy()
