"""One scenario of a meshed study: its problem, its check in pandapower, and its `Plan`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from ..grid.steps import Steps
from ..inputs.checks import listed
from ..inputs.demand import LEVELS, read_levels
from ..inputs.profiles import Profiles, step_labels
from ..inputs.scope import State
from ..inputs.security import read_outage_rule
from ..inputs.set_points import SET_COLUMNS
from ..inputs.snapshots import STEPS, snapshot_net
from ..radial.checks.levels import MOST_EXACT, YearLevels
from ..radial.measures.measure import Measure, Reading
from ..radial.reading import read_problem
from ..radial.terms import Decisions
from ..radial.write_up import stated_settings
from ..radial.writing import decided_net, edits, investments, state_nets
from ..results.plan import Plan
from ..validation.ac_loop import Nets
from ..validation.isolation import isolate_all
from ..validation.outage_table import outage_violations
from ..validation.outages import outages_in
from ..validation.power_flow import grid_import_mw, losses_mw
from ..validation.validate import validate_nets
from ..validation.verdict import Validation, violation_table
from ..validation.wiring import Wiring
from ..validation.year import validate_year
from .mesh import redispatched

# Of the time steps that fail, so many join the problem at once.
_MOST_STEPS = 6


@dataclass
class Checked:
    reading: Reading
    decisions: Decisions
    nets: Nets
    validation: Validation
    outages: pd.DataFrame | None
    profiles: dict[int, dict[tuple[str, str], pd.DataFrame]]
    """By stage, with the plan's set points."""


class Scenario:
    def __init__(
        self, net: pandapowerNet, measures: Sequence[Measure], settings: Mapping[str, Any]
    ) -> None:
        self._steps, self._levels = None, read_levels(net)
        if profiles := settings["profiles"]:
            prices = np.broadcast_to(settings["price_per_mwh"], len(step_labels(profiles)))
            self._steps = YearLevels(net, profiles, prices.astype(float), in_days=False)
            self._steps.has_typical = bool(prices.any() or settings["loss_cost_per_mwh"])
            self._levels = [replace(x, hours=0.0) for x in self._levels if len(LEVELS.read(net))]
        self.reading = read_problem(net, measures, settings, self._all_levels())
        set_by_step = [f"{x.element} {x.index}" for x in self.reading.injections if not x.is_fixed]
        if self._steps and not self._steps.is_exact and set_by_step:
            names = listed(list(dict.fromkeys(set_by_step)))
            message = (
                f"in a meshed net, outputs are set in at most {MOST_EXACT} time steps; make load "
                f"levels of them, or let the plan not set {names}"
            )
            raise_faults([Fault("profiles", None, None, message)])

    def _all_levels(self) -> list[Any]:
        return [*self._levels, *(self._steps.levels() if self._steps else ())]

    def check(self, decisions: Decisions) -> Checked:
        """Every state, time step and outage."""
        reading, settings = self.reading, self.reading.settings
        pairs = reading.demands.pairs
        kept = [
            s
            for s, (_, x) in enumerate(pairs)
            if not x.name.startswith("typical ") or not isinstance(x, Steps)
        ]
        nets = state_nets(reading, decisions, kept)
        validation = validate_nets(nets, reading.limits, require_radial=False)
        own, years, tables = [x.name for x in self._levels], [], []
        profiles: dict[int, Any] = {}
        rule = read_outage_rule(reading.net)
        for t, stage in enumerate(reading.demands.stages):
            states = [State(stage.year, x, nets[stage.year, x]) for x in own]
            if self._steps:
                net = snapshot_net(decided_net(reading, decisions, t), stage, STEPS)
                series = {**reading.demands.profiles[t], **self._set_points(nets, stage.year)}
                states.append(State(stage.year, None, net, profiles.setdefault(stage.year, series)))
                years.append(validate_year(net, series, reading.limits, False, stage=stage.year))
            if settings["n_minus_1"]:
                wiring = Wiring(states[0].net, settings["switchable"], meshed=True)
                limits, flow = (
                    rule.limits(reading.limits),
                    {"run_control": False, "unbalanced": False},
                )
                tables.append(outages_in(states, wiring, isolate_all(wiring), limits, flow))
        if years:
            whole, summary = Validation.merged(years), validation.summary
            summary = summary.assign(is_step=~summary.level.isin(own))
            validation = replace(validation, summary=summary, steps=whole.steps)
            validation = validation.with_violations(whole.violations)
        outages = pd.concat(tables, ignore_index=True) if tables else None
        if outages is not None:
            rows = outage_violations(outages.to_dict("records"), rule)
            validation = validation.with_violations(violation_table(rows))
        return Checked(reading, decisions, nets, validation, outages, profiles)

    def _set_points(self, nets: Nets, year: int) -> Profiles:
        assert self._steps is not None
        elements = {x.element for x in self.reading.injections if not x.is_fixed}
        labels = self._steps.labels
        return {
            (x, column): pd.DataFrame([nets[year, str(n)][x][column] for n in labels], labels)
            for x in sorted(elements)
            for column in SET_COLUMNS[x]
        }

    def add_steps(self, checked: Checked) -> bool:
        """Those that fail, and that the problem lacks. False if there are none."""
        if self._steps is None or self._steps.is_exact:
            return False
        positions = {str(x): n for n, x in enumerate(self._steps.labels)}
        failing = (positions.get(str(x)) for x in checked.validation.violations.level)
        new = [x for x in dict.fromkeys(failing) if x is not None and x not in self._steps.critical]
        self._steps.critical |= set(new[:_MOST_STEPS])
        if new:
            old = self.reading
            self.reading = read_problem(
                old.net, old.measures, old.settings, self._all_levels(), like=old
            )
        return bool(new)


def written_up(checked: Checked, reasons: dict[int, str]) -> Plan:
    reading, decisions, nets = checked.reading, checked.decisions, checked.nets
    problem, years = reading.problem, reading.states.years
    imported, lost = np.transpose([_energy(checked, s) for s in range(len(reading.states))])
    imported = imported + redispatched(problem, decisions.output)
    tables = {} if checked.outages is None else {"outages": checked.outages}
    for measure in reading.measures:
        tables |= measure.tables(reading, decisions, nets)
    return Plan(
        study="expansion",
        costs=problem.costs(decisions, imported, lost),
        lower_bound=None,
        investments=investments(reading, decisions, reasons),
        validation=checked.validation,
        settings=stated_settings(reading.settings),
        tables=tables,
        notes=[x for m in reading.measures for x in m.notes(reading, decisions, nets)],
        _net=reading.net,
        _solved=nets,
        _edits=edits(reading, decisions),
        _profiles=checked.profiles,
        _given_profiles=dict(zip(years, reading.demands.profiles, strict=True))
        if checked.profiles
        else {},
        runtime_s=0.0,
    )


def _energy(checked: Checked, s: int) -> np.ndarray:
    """A state's import and losses in per unit. Without an AC power flow it has no losses."""
    reading, problem = checked.reading, checked.reading.problem
    (stage, level), steps = reading.demands.pairs[s], checked.validation.steps
    fed_in = checked.decisions.output[s] @ problem.injections.nominal[s].real
    lossless = np.array([problem.nodes.demand[:, s].sum().real - fed_in, 0.0])
    if reading.settings["physics"] == "dc":
        return lossless
    if isinstance(level, Steps):
        steps = steps[steps.stage == stage.year]
        prices = np.broadcast_to(reading.settings["price_per_mwh"], len(steps))
        own = steps.assign(price=prices * steps.hours).iloc[list(level.positions)]
        weights = own.price if abs(own.price.sum()) > 1e-9 else own.hours
        found = (
            np.average(own.import_mw, weights=weights),
            np.average(own.losses_mw, weights=own.hours),
        )
    else:
        net = checked.nets[stage.year, level.name]
        found = (grid_import_mw(net), losses_mw(net)) if net.converged else (np.nan, np.nan)
    return lossless if np.isnan(found).any() else np.divide(found, problem.base_mva)
