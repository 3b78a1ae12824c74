"""The table of outages: each fault's switching, in one state or over all time steps."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..inputs.copies import working_copy
from ..inputs.limits import Limits
from ..inputs.profiles import Profiles, net_demand, step_hours, step_labels, write_step
from ..inputs.security import OutageRule, read_outage_rule
from ..inputs.settings import set_settings
from .batch_flow import Flows
from .isolation import Isolation
from .restoration import (
    Judge,
    Operation,
    Outcome,
    Restoration,
    bus_load_mw,
    powered_vertices,
)
from .step_bounds import StepBounds
from .steps import StepFlow
from .switched_net import Changes, changes, solve_net, switched_net
from .topology import Element
from .verdict import SENTENCES, violation
from .wiring import Wiring
from .year import at_most_power

OUTAGE_COLUMNS = [
    *("element", "index", "status", "proved"),
    *("lost_mw", "no_route_mw", "restored_mw", "open", "close"),
    *("min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("limiting_kind", "limiting_element", "limiting_index", "value", "limit", "excess"),
    *("isolate", "dead", "only_infeed"),
]
_STEP_COLUMNS = ["level", "hours", "steps"]
# How many of the restored states, nearest to a limit first, `runpp` solves again.
_CONFIRMED = 3
# The steps that are kept ready for a search of switchings.
_MOST_OPERATIONS = 32
_SENTENCES = SENTENCES | {
    "switchings": "{value:g} ties must be closed, but max_switchings is {limit:g}",
    "not_converged": "the power flow, or a controller, does not converge",
}

Row = dict[str, Any]


def outage_rows(
    operation: Operation, isolated: Mapping[Element, Isolation], thorough: bool = True
) -> Iterator[Row]:
    """One by one, with the ``max_switchings`` of the net's rule.

    Unless ``thorough``, the usual kinds of switching come first, even before shorter ones.
    """
    most, cells = read_outage_rule(operation.net).max_switchings, {}
    given_mw = _given_mw(operation.net, operation.wiring)
    for (element, index), cut in isolated.items():
        if cut not in cells:
            restoration = Restoration(operation, cut)
            outcome = _restored(restoration, most, thorough)
            cells[cut] = _cells(restoration, outcome, operation.load_mw[:, None], given_mw)
        yield {"element": element, "index": index} | cells[cut]


def _given_mw(
    net: pandapowerNet, wiring: Wiring, profiles: Profiles | None = None
) -> np.ndarray | None:
    """By bus and step, in a meshed net. There generation that is cut off counts as load does."""
    if not wiring.is_meshed:
        return None
    return bus_load_mw(net, profiles, ("gen", "sgen", "asymmetric_sgen")).reshape(len(net.bus), -1)


def _restored(restoration: Restoration, most: int, thorough: bool) -> Outcome:
    outcome = restoration.in_full(most, thorough)
    return outcome if thorough or outcome.is_valid else restoration.in_full(most)


class OutagesOverTime:
    """A switching is sought in one step and tried in all that have none yet, the worst first."""

    def __init__(
        self, net: pandapowerNet, wiring: Wiring, profiles: Profiles, limits: Limits, **flow: Any
    ) -> None:
        self._steps, self._judge = (
            StepFlow(net, profiles, **flow),
            Judge(net, limits, flow["unbalanced"]),
        )
        self._labels, self._hours = step_labels(profiles), step_hours(profiles)
        self._most, self._demand = read_outage_rule(net).max_switchings, net_demand(net, profiles)
        self._load_mw = np.zeros((wiring.root + 1, len(self._hours)), np.float32)
        self._load_mw[: len(net.bus)] = bus_load_mw(net, profiles)
        self._given_mw = _given_mw(net, wiring, profiles)
        is_powered = powered_vertices(at_most_power(net, profiles), wiring)

        self._bounds = StepBounds(self._steps)

        @lru_cache(maxsize=_MOST_OPERATIONS)
        def at(position: int) -> Operation:
            write_step(step := working_copy(net), profiles, position)
            operation = Operation(
                step, wiring, limits, flow["run_control"], self._steps, flow["unbalanced"]
            )
            operation.is_powered = is_powered
            return operation

        self._operation = at

    def rows(self, isolated: Mapping[Element, Isolation], thorough: bool = True) -> Iterator[Row]:
        """One for each switching of each outage, with the steps that it is for."""
        cells = cache(lambda cut: list(self._switchings(cut, thorough)))
        for (element, index), cut in isolated.items():
            yield from ({"element": element, "index": index} | x for x in cells(cut))

    def _switchings(self, cut: Isolation, thorough: bool) -> Iterator[Row]:
        left, worst = np.arange(len(self._hours)), int(self._demand.argmax())
        while len(left):
            restoration = Restoration(self._operation(worst), cut)
            outcome, served = _restored(restoration, self._most, thorough), np.array([worst])
            if outcome.is_valid:
                excess = self._excess(restoration.changes(outcome.switching), left)
                holds = (excess <= 0) | (left == worst)
                served, shown = left[holds], int(left[holds][excess[holds].argmax()])
                outcome = self._outcome(outcome, shown) if shown != worst else outcome
                left, worst = left[~holds], int(left[np.where(holds, -np.inf, excess).argmax()])
            else:  # The verdict stands, whatever the other steps would say.
                left, shown = left[:0], worst
            yield _cells(restoration, outcome, self._load_mw, self._given_mw, served) | {
                "level": self._labels[shown],
                "hours": self._hours[served].sum(),
                "steps": _spans(served),
            }

    def _excess(self, made: Changes, positions: np.ndarray) -> np.ndarray:
        """Minus infinity where a bound proves that a step holds, and is not the worst."""
        self._steps.switch(made)
        found = np.full(len(self._hours), -np.inf)

        def of(flows: Flows) -> np.ndarray:
            return self._judge.excess(self._judge.limits.values(flows)).max(axis=0)

        for chunk in self._steps.chunks(self._bounds.in_doubt(positions, of, worst=True)):
            fails = np.any([~chunk.flows.converged, *chunk.hunting.values()], axis=0)
            found[chunk.positions] = np.where(fails, np.inf, of(chunk.flows))
        return found[positions]

    def _outcome(self, outcome: Outcome, position: int) -> Outcome:
        flows = self._steps.solve(np.array([position])).flows
        return self._judge.of_values(outcome.switching, self._judge.limits.values(flows))


def _spans(positions: np.ndarray) -> list[list[int]]:
    """The first and last position of each run of steps."""
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    return [[int(x[0]), int(x[-1])] for x in runs]


def outage_table(rows: Iterable[Row]) -> pd.DataFrame:
    """Rows for time steps keep their ``level``, ``hours`` and ``steps``."""
    given = list(rows)
    by_step = _STEP_COLUMNS * any("steps" in row for row in given)
    table = pd.DataFrame(given, columns=[*OUTAGE_COLUMNS, *by_step], dtype=object)
    figures = [*table.filter(regex="_(mw|pu|percent)$|^hours$"), "value", "limit", "excess"]
    return table.astype(
        {"index": int, "proved": bool, "only_infeed": bool} | dict.fromkeys(figures, float)
    )


def dated(table: pd.DataFrame, stage: int | None, level: str | None) -> pd.DataFrame:
    """With the stage and level first. A row for time steps has the worst of them as its level."""
    when = {"stage": stage, "level": table.get("level", level)}
    return pd.DataFrame(when, table.index, dtype=object).join(
        table.drop(columns="level", errors="ignore")
    )


def _cells(
    restoration: Restoration,
    outcome: Outcome,
    load_mw: np.ndarray,
    given_mw: np.ndarray | None,
    steps: Any = 0,
) -> Row:
    """``load_mw`` is by vertex and step. Each of the load's figures is its highest in ``steps``."""
    wiring, isolation = restoration.wiring, restoration.isolation

    def most_mw(vertices: Any) -> float:
        chosen = np.arange(len(load_mw))[vertices]
        return float(load_mw[chosen[wiring.supplied[chosen]]].sum(axis=0)[steps].max())

    lost_mw, no_route_mw = (
        most_mw([wiring.vertex[bus] for bus in buses])
        for buses in (isolation.section, isolation.dark - isolation.section)
    )
    if given_mw is not None and isolation.is_in_mesh:
        cut_off = given_mw[[wiring.vertex[bus] for bus in isolation.dark]].sum(axis=0)
        no_route_mw = max(no_route_mw, float(cut_off[steps].max()))
    to_open, to_close = restoration.steps(outcome.switching)
    status = "no_route" if no_route_mw else "restored"
    return figures(outcome) | {
        "status": status if outcome.is_valid else "limits_broken",
        "proved": bool(outcome.proved),
        "lost_mw": lost_mw,
        "no_route_mw": no_route_mw,
        "restored_mw": most_mw(restoration.supplied(outcome.switching) & ~restoration.supplied(())),
        "open": _pairs(to_open),
        "close": _pairs(to_close),
        "isolate": _pairs(isolation.switches),
        "dead": _pairs(restoration.dead),
        "only_infeed": not restoration.switchings.needed.any()
        and any(name.startswith("trafo") for name, _ in restoration.dead),
    }


def figures(outcome: Outcome) -> dict[str, Any]:
    tightest = outcome.tightest
    element, index = tightest.element or (None, None)
    return {
        "min_vm_pu": outcome.min_vm_pu,
        "max_vm_pu": outcome.max_vm_pu,
        "max_loading_percent": outcome.max_loading_percent,
        "limiting_kind": tightest.kind or None,
        "limiting_element": element,
        "limiting_index": index,
        "value": tightest.value,
        "limit": tightest.limit,
        "excess": tightest.excess if np.isfinite(tightest.excess) else np.nan,
    }


def _pairs(elements: Iterable[Element]) -> list[list[Any]]:
    return [[name, int(index)] for name, index in elements]


def outage_changes(net: pandapowerNet, row: Mapping[str, Any]) -> Changes:
    """What a row of the net's `outage_table` does to it."""
    dead, isolating, to_open, to_close = (
        [(name, int(index)) for name, index in row[column]]
        for column in ("dead", "isolate", "open", "close")
    )
    faulted = row["element"], int(row["index"])
    one_circuit = None if faulted in dead else faulted
    return changes(Wiring(net, "all"), dead, isolating, to_open, to_close, one_circuit)


def outage_net(net: pandapowerNet, row: Mapping[str, Any], **flow: bool) -> pandapowerNet:
    """A solved copy of the net, as a row of its `outage_table` leaves it."""
    solve_net(net := switched_net(net, outage_changes(net, row)), **flow)
    set_settings(net, n_minus_1=False)  # The rule is for one fault, not for a second.
    return net


def confirmed(
    net: pandapowerNet,
    table: pd.DataFrame,
    limits: Limits,
    profiles: Profiles | None = None,
    **flow: bool,
) -> pd.DataFrame:
    """The table once `runpp` has had the last word on the restored states nearest to a limit."""
    rows, judge = table.to_dict("index"), Judge(net, limits, flow.get("unbalanced", False))
    passing = table[table.status != "limits_broken"]
    # The faults of one section leave the same state.
    states = passing.groupby([passing.excess.fillna(-np.inf), passing.dead.map(str)]).indices
    agreed = 0
    for same in (passing.index[states[key]] for key in sorted(states, reverse=True)):
        if profiles:
            position = step_labels(profiles).get_loc(rows[same[0]]["level"])
            write_step(net := working_copy(net), profiles, position)
        outcome = judge.of_net((), outage_net(net, rows[same[0]], **flow))
        if not outcome.is_valid:
            for label in same:
                rows[label] |= figures(outcome) | {"status": "limits_broken", "proved": False}
        if (agreed := agreed + outcome.is_valid) == _CONFIRMED:
            break
    return outage_table(rows.values()).set_axis(table.index)


def outage_violations(rows: Iterable[Mapping[str, Any]], rule: OutageRule) -> list[dict[str, Any]]:
    """Rows for `violation_table`, which name the outage as their element.

    They carry a row's ``stage`` and ``level``, if it has these.
    """
    found: list[dict[str, Any]] = []
    for row in rows:
        outage = row["element"], row["index"]
        when: dict[str, Any] = {name: row.get(name) for name in ("stage", "level")}
        first = len(found)
        after = f"after a fault on {row['element']} {row['index']}"
        if row["status"] == "limits_broken":
            tried = "no switching holds" if row["proved"] else "no switching was found that holds"
            is_plain = row["proved"] and not (row["open"] or row["close"] or row["restored_mw"])
            detail = f"{after}{':' if is_plain else f', {tried}:'} {sentence(row)}"
            found.append(
                violation("outage_limits", *outage, row["value"], row["limit"], detail, **when)
            )
        value, most = row["no_route_mw"], rule.max_unrestored_mw
        is_covered = rule.covers_only_infeed or not row["only_infeed"]
        if is_covered and value > most and not np.isclose(value, most):
            detail = f"{after}, {value:.4g} MW has no route, {value - most:.4g} above {most:g} MW"
            found.append(violation("outage_no_route", *outage, value, most, detail, **when))
        found[first:] = [
            x | {"scenario": row["scenario"]} if "scenario" in row else x for x in found[first:]
        ]
    return found


def sentence(row: Mapping[str, Any]) -> str:
    index = None if pd.isna(row["limiting_index"]) else int(row["limiting_index"])
    named = {"element": row["limiting_element"], "index": index}
    named |= {"excess": abs(row["value"] - row["limit"])}
    return _SENTENCES[row["limiting_kind"]].format(**{**row, **named})
