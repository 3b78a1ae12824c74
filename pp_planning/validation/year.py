"""Checking a net in every time step."""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import PlanningWarning
from ..inputs.copies import working_copy
from ..inputs.limits import Limits
from ..inputs.profiles import Profiles, filled, step_hours, step_labels, write_step
from .carried_taps import with_carried_taps
from .controllers import hunting_violation
from .margins import LimitList
from .steps import Chunk, StepFlow
from .topology import read_topology
from .validate import topology_violations, validate_nets
from .verdict import STEP_COLUMNS, Validation, violation, violation_table, worst_of_each

# Beyond the year's extremes, `runpp` solves the worst steps of so many violations again.
_MOST_CONFIRMED = 6
# In per unit of voltage and of rating. DER controllers stop a little short of their aim.
_AGREEMENT = 1e-4
_FIGURES = STEP_COLUMNS[3:-1]


def validate_year(
    net: pandapowerNet,
    profiles: Profiles,
    limits: Limits,
    require_radial: bool = True,
    *,
    run_control: bool = False,
    unbalanced: bool = False,
    stage: int | None = None,
) -> Validation:
    """Check every step, and let `runpp` confirm the worst. The net is left unchanged.

    There is one violation for each kind and element, with its worst value and step, and its hours.
    """
    profiles = with_carried_taps(net, profiles, run_control, unbalanced)
    labels = step_labels(profiles)
    for in_batches in (True, False):
        flow = StepFlow(
            net, profiles, run_control=run_control, unbalanced=unbalanced, in_batches=in_batches
        )
        year = _Year(net, LimitList(net, limits, unbalanced), step_hours(profiles))
        for chunk in flow.chunks():
            year.add(chunk)
        positions = sorted(year.worst_steps())
        nets = {(stage, labels[n]): flow.net_at(n) for n in positions}
        confirmed = validate_nets(
            nets, limits, False, run_control=run_control, unbalanced=unbalanced
        )
        if not flow.is_batched or year.agrees(positions, confirmed.summary):
            break
        message = "runpp does not confirm the batched power flow, so it solves every step itself."
        warnings.warn(message, PlanningWarning, stacklevel=2)

    topology = read_topology(at_most_power(net, profiles))
    always = list(topology_violations(net, topology, require_radial))
    found = [row | {"hours": year.hours.sum()} for row in always]
    found += [row | {"level": labels[n]} for n, row in year.violations()]
    again = confirmed.violations[confirmed.violations.kind != "unsupplied"]
    ok = year.ok & (not always) & ~labels.isin(again.level)
    rows = _with_hours(found, again, pd.Series(year.hours, labels))
    steps = {"stage": stage, "step": labels, "hours": year.hours, **year.figures, "ok": ok}
    return replace(
        confirmed,
        violations=violation_table([row | {"stage": stage} for row in rows]).reindex(
            columns=[*confirmed.violations, "hours"]
        ),
        summary=confirmed.summary.assign(is_step=True),
        steps=pd.DataFrame(steps),
    )


class _Year:
    """What is kept of the steps: a few figures for each step, and for each limit."""

    def __init__(self, net: pandapowerNet, limits: LimitList, hours: np.ndarray) -> None:
        self._net, self._limits, self.hours = net, limits, hours
        self.figures = {name: np.full(len(hours), np.nan) for name in _FIGURES}
        self.ok = np.ones(len(hours), bool)
        count = len(self._limits.names)
        self._excess, self._worst = np.full(count, -np.inf), np.zeros(count, int)
        self._broken_hours = np.zeros(count)
        self._hunting: dict[int, list[int]] = defaultdict(list)
        self._diverging: list[int] = []
        self._is_line = np.arange(len(self._limits.limit[self._limits.branches])) < len(net.line)
        self._by_kind = {name: np.full(len(hours), np.nan) for name in ("line", "trafo")}

    def add(self, chunk: Chunk) -> None:
        at, flows = chunk.positions, chunk.flows
        excess = self._limits.excess(self._limits.values(flows))
        broken = excess > self._limits.tolerance[:, None]
        self._broken_hours += broken @ self.hours[at]
        is_worse = (most := excess.max(axis=1)) > self._excess
        self._excess[is_worse] = most[is_worse]
        self._worst[is_worse] = at[excess[is_worse].argmax(axis=1)]
        self.ok[at] = flows.converged & ~broken.any(axis=0)
        self._diverging += at[~flows.converged].tolist()
        for index, hunts in chunk.hunting.items():
            self._hunting[index] += at[hunts].tolist()
            self.ok[at[hunts]] = False
        for name, rows in ("line", self._is_line), ("trafo", ~self._is_line):
            self._by_kind[name][at] = np.fmax.reduce(flows.loading_percent[rows], initial=np.nan)
        loading = np.fmax(self._by_kind["line"][at], self._by_kind["trafo"][at])
        voltages = np.fmin.reduce(flows.vm_pu), np.fmax.reduce(flows.vm_high_pu)
        figures = *voltages, loading, flows.losses_mw, flows.import_mw
        for name, values in zip(_FIGURES, figures, strict=True):
            self.figures[name][at] = values

    def worst_steps(self) -> set[int]:
        """The year's extremes, the limits that are most exceeded or nearest, and other failures."""
        highest = [self.figures[x] for x in ("max_vm_pu", "losses_mw")]
        extremes = -self.figures["min_vm_pu"], *highest, *self._by_kind.values()
        steps = {int(np.nanargmax(x)) for x in extremes if not np.isnan(x).all()}
        order = np.argsort(-self._excess, kind="stable")
        order = order[: max(np.count_nonzero(self._broken_hours), 1)]
        steps.update(list(dict.fromkeys(self._worst[order].tolist()))[:_MOST_CONFIRMED])
        failures = [x[0] for x in (self._diverging, *self._hunting.values()) if x]
        return steps.union(failures[:_MOST_CONFIRMED])

    def agrees(self, positions: list[int], summary: pd.DataFrame) -> bool:
        """Whether `runpp` found the same in these steps."""
        pairs = [(self.figures[x], summary[x], 1) for x in ("min_vm_pu", "max_vm_pu")]
        pairs += [(y, summary[f"max_{x}_loading_percent"], 100) for x, y in self._by_kind.items()]
        return all(
            np.allclose(np.nan_to_num(ours[positions]), theirs.fillna(0), 0, _AGREEMENT * unit)
            for ours, theirs, unit in pairs
        )

    def violations(self) -> list[tuple[int, dict[str, Any]]]:
        """Each with the position of its worst step, or else of its first."""
        failures = [(self._diverging, violation("not_converged", "net"))]
        failures += [(at, hunting_violation(self._net, x)) for x, at in self._hunting.items()]
        found = [(at[0], row | {"hours": self.hours[at].sum()}) for at, row in failures if at]
        for n in np.flatnonzero(self._broken_hours).tolist():
            row = self._limits.violation(n, self._excess[n]) | {"hours": self._broken_hours[n]}
            found.append((self._worst[n], row))
        return found


def _with_hours(
    found: list[dict[str, Any]], again: pd.DataFrame, hours: pd.Series
) -> list[dict[str, Any]]:
    """The year's violations, joined with those of the steps that pandapower solved again."""
    rows = again.to_dict("records")
    seen: dict[tuple, float] = defaultdict(float)
    for row in rows:
        seen[row["kind"], row["element"], row["index"]] += hours[row["level"]]
    for row in found:
        key = row["kind"], row["element"], row["index"]
        seen[key] = max(seen[key], row["hours"])
    loops = [row for row in found if row["kind"] == "loop"]  # Several may end in one branch.
    # Where both found the same, only pandapower's row names the phase.
    others = worst_of_each([*rows, *(row for row in found if row["kind"] != "loop")], _AGREEMENT)
    return loops + [x | {"hours": seen[x["kind"], x["element"], x["index"]]} for x in others]


def at_most_power(net: pandapowerNet, profiles: Profiles) -> pandapowerNet:
    """The net with each profile at its peak, as an element without supply may be idle at times."""
    write_step(net := working_copy(net), profiles, 0)
    for (element, column), table in filled(profiles).items():
        if column.startswith(("p_", "q_", "scaling")):
            values = table.to_numpy(float)
            net[element].loc[table.columns, column] = np.maximum(values.max(0), -values.min(0))
    return net
