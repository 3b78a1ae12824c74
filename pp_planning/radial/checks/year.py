"""A plan in every time step: its set points, its check, and its cost."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.states import States
from ...inputs.candidates import candidates
from ...inputs.demand import Level, read_levels
from ...inputs.limits import RATED_ELEMENTS
from ...inputs.phasing import has_phases
from ...inputs.profiles import Profiles, step_labels
from ...inputs.scope import flow_of
from ...inputs.snapshots import STEPS, snapshot_net
from ...validation.carried_taps import with_carried_taps
from ...validation.margins import LimitList
from ...validation.steps import StepFlow
from ...validation.verdict import Validation, violation, violation_table
from ...validation.year import validate_year
from ..costs import cost_terms
from ..measures.measure import Reading
from ..reading import read_problem
from ..terms import CostTerm, Decisions
from ..writing import decided_net
from .check import Check, Checked, Known, StageYear
from .levels import YearLevels
from .outages import Outages
from .schedule import cheapest_outputs
from .tap_starts import with_settled_taps
from .timetable import Restored, Timetable

# The failing steps that become levels, for each stage and round; and those of whole days.
_MOST_ADDED, _MOST_DAYS_ADDED = 8, 2
# Outputs that fail from other taps are set again: once for high taps and once for low ones.
_MOST_TAP_MENDS = 2
# The steps that a plan keeps as nets.
MOST_KEPT = 8
# When the worst steps are picked, 0.01 pu beyond a limit counts like an overload of 10 %.
_VOLTAGE_WEIGHT = 10


class Year(Check):
    def __init__(
        self, net: pandapowerNet, settings: Mapping[str, Any], outages: Outages | None
    ) -> None:
        self._net, self._profiles, self._outages = net, settings["profiles"], outages
        prices = np.broadcast_to(settings["price_per_mwh"], len(step_labels(self._profiles)))
        has_days = len(candidates(net, "storage")) > 0 and not settings.get("losses_only")
        self.steps = YearLevels(net, self._profiles, prices.astype(float), has_days)
        own = read_levels(net) if len(net.get("ppl_load_level", ())) else []
        self._own_levels = [replace(level, hours=0.0) for level in own]
        self.is_complete = self.knows_all_states = self.steps.is_exact
        self._has_heaviest_steps = outages is None

    def levels(self) -> list[Level]:
        return [*self._own_levels, *self.steps.levels()]

    def add_typical_steps(self, known: Known) -> None:
        """If anything is paid by the hour."""
        terms = self._mean_terms(known.reading, abs(self.steps.prices).max()).values()
        is_priced = any(x.output.any() or x.imported.any() or x.losses.any() for x in terms)
        if is_priced and not self.steps.is_exact:
            self.steps.has_typical = True
            self.steps.has_peaks = any(x.element == "load" for x in known.reading.injections)
            known.read_again(self.levels())

    @property
    def is_relaxation(self) -> bool:
        return not self.steps.has_typical

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        """The stages from the last on, up to the first that fails."""
        reading, solution = found.reading, found.solution.in_normal_states
        outages = None if self.steps.is_exact else self._outages
        faults = outages.to_schedule_for(found.solution) if outages else {}
        for t in reversed(reading.problem.stages):
            found.year.insert(0, stage := self._check_stage(found, faults, t, clock))
            if stage.validation is not None:
                found.add(stage.validation.violations)
            else:
                detail = "no set points were found that hold the limits"
                level = self.steps.labels[stage.failing[0]]
                found.add(
                    violation_table([violation("schedule", "net", detail=detail, level=level)])
                )
            if stage.failing and not found.to_the_end:
                break
        if has_new_steps := self._learn(found.year):
            known.read_again(self.levels())
        if len(found.violations):
            found.has_learnt = has_new_steps or known.corrections.learn_errors(
                reading, solution, found.violations
            )
        elif not self._has_heaviest_steps:
            # Outages are slow to check, so the plan is first made for the heaviest steps.
            found.has_learnt, self._has_heaviest_steps = has_new_steps, True

    def _check_stage(self, found: Checked, faults: Restored, t: int, clock: Clock) -> StageYear:
        reading, decisions = found.reading, found.solution.in_normal_states.decisions
        stage, settings, steps = reading.demands.stages[t], reading.settings, self.steps
        net = snapshot_net(decided_net(reading, decisions, t), stage, STEPS)
        given, injections = reading.demands.profiles[t], reading.problem.injections
        scope = flow_of(settings)
        is_owned = injections.exist(decisions.owned[t])
        can_act = (is_owned & ~injections.is_fixed).any() and not steps.is_exact
        timetable = Timetable(steps, self._outages, reading, decisions, faults, t, net)
        if steps.is_exact:
            timetable.keep(
                reading, decisions.output[reading.states.of_switching(t)], len(self._own_levels)
            )
        elif can_act and any(
            timetable.can_earn(self._mean_terms(reading, x).values())
            for x in (steps.prices.min(), steps.prices.max())
        ):
            for chunk, start in timetable.chunks(np.arange(len(steps.hours))):
                timetable.keep(chunk, cheapest_outputs(chunk.problem, start, clock))

        heaviest: list[int] = []
        if can_act or settings.get("n_minus_1"):
            failing, worst, heaviest = _screen(net, given | timetable.set_points(), reading, scope)
            if can_act and len(insecure := timetable.insecure(clock)):
                failing = np.union1d(failing, insecure)
                worst = list(dict.fromkeys([*insecure[: _MOST_ADDED // 2].tolist(), *worst]))
            if can_act and len(failing):
                # The worst steps come first: where they cannot be mended, the rest can wait.
                first = timetable.tied(worst[:_MOST_ADDED])
                for positions in first, np.setdiff1d(failing, first):
                    if (worst := timetable.mend(positions, clock)) and not found.to_the_end:
                        break
            if worst and not found.to_the_end:
                return StageYear(timetable.output, {}, worst, heaviest)

        def check(net: pandapowerNet, profiles: Profiles) -> Validation:
            return validate_year(net, profiles, reading.limits, **scope, stage=stage.year)

        for mends_left in reversed(range(1 + _MOST_TAP_MENDS * can_act)):
            set_points = timetable.set_points()
            profiles = with_carried_taps(net, given | set_points, **scope)
            validation = check(net, profiles)
            if not (validation.ok and scope["run_control"]):
                break
            validation = self._from_other_taps(check, net, given | set_points, validation)
            if validation.ok or not mends_left:
                break
            is_high = "overvoltage" in set(validation.violations.kind)
            timetable.mend(
                np.flatnonzero(~validation.steps.ok), clock, "last" if is_high else "first"
            )
        failing_steps = self._positions(_worst_first(validation.violations))
        heaviest += self._positions(validation.summary.level) * (not can_act)
        return StageYear(
            timetable.output, set_points, failing_steps, heaviest, validation, net, profiles
        )

    def _from_other_taps(
        self,
        check: Callable[[pandapowerNet, Profiles], Validation],
        net: pandapowerNet,
        profiles: Profiles,
        passed: Validation,
    ) -> Validation:
        """The first check that fails when the year starts from other taps, or else ``passed``."""
        starts = with_settled_taps(net, profiles, self._positions(passed.summary.level))
        return next((x for start in starts if not (x := check(start, profiles)).ok), passed)

    def _positions(self, labels: pd.Series) -> list[int]:
        """The steps with these labels, each once."""
        return list(dict.fromkeys(self.steps.labels.get_indexer(labels).tolist()))

    def _learn(self, stages: list[StageYear]) -> bool:
        """Make levels of the steps that fail or nearly do. False if they are levels already."""
        steps, count = self.steps, len(self.steps.critical)
        for stage in stages if not steps.is_exact else ():
            new = [n for n in stage.failing if n not in steps.critical]
            days = list(dict.fromkeys(steps.day[new].tolist()))[:_MOST_DAYS_ADDED]
            steps.critical.update([n for n in new if steps.day[n] in days][:_MOST_ADDED])
            if stage.failing and not new:
                steps.critical.update(steps.whole_days(stage.failing[:1]).tolist())
            steps.critical.update(stage.heaviest if steps.day[0] == NONE else ())
        return len(steps.critical) > count

    def learn_from(self, found: Checked, known: Known) -> None:
        """Make levels of the steps in which it has failed."""
        steps, count, labels = self.steps, len(self.steps.critical), found.violations.level.dropna()
        is_step = ~labels.isin([x.name for x in self._own_levels])
        steps.critical.update(self._positions(labels[is_step]) * (not steps.is_exact))
        if len(steps.critical) > count:
            known.read_again(self.levels())

    def kept(
        self, reading: Reading, decisions: Decisions, stages: list[StageYear]
    ) -> tuple[Reading, Decisions]:
        """The plan in the net's own levels and in the year's worst steps."""
        steps, own = self.steps, len(self._own_levels)
        worst = [x.validation.summary.level for x in reversed(stages) if x.validation is not None]
        positions = sorted(self._positions(pd.concat(worst))[:MOST_KEPT])
        levels = [
            *self._own_levels,
            *(replace(x, day=NONE) for x in steps.single(positions, False)),
        ]
        kept = read_problem(self._net, reading.measures, reading.settings, levels, like=reading)
        output = [
            np.vstack(
                [
                    decisions.output[reading.states.of_switching(t)[:own]],
                    x.output[positions].toarray(),
                ]
            )
            for t, x in enumerate(stages)
        ]
        return kept, replace(decisions, output=np.vstack(output))

    def _mean_terms(self, reading: Reading, price: float) -> dict[str, CostTerm]:
        """The cost terms of one state for each stage, which lasts as long as all steps."""
        states = States.of(reading.states.years, ["year"], [self.steps.hours.sum()], [0])
        return cost_terms(reading, reading.problem.variants, states, np.full(len(states), price))

    def costs(
        self, reading: Reading, decisions: Decisions, stages: list[StageYear]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The parts of the total cost, and those of the grid's energy.

        All terms are linear, so the year's means give them. Only the grid's price varies.
        """
        share, prices = self.steps.hours / self.steps.hours.sum(), self.steps.prices
        tables = [x.validation.steps for x in stages if x.validation is not None]
        imported, lost = (
            np.array([x[name].astype(float).fillna(0.0) for x in tables]) / reading.base_mva
            for name in ("import_mw", "losses_mw")
        )
        mean = replace(decisions, output=np.array([share @ x.output for x in stages]))
        costs, energy = {}, Counter[str]()
        for name, term in self._mean_terms(reading, 1.0).items():
            weights = share * prices if name == "grid_energy" else share
            by_stage = reading.problem.cost_by_stage(term, mean, imported @ weights, lost @ weights)
            costs[name] = float(by_stage.sum())
            output = np.array([weights @ x.output for x in stages])
            energy.update(
                reading.problem.energy_costs(output, imported @ weights, lost @ weights, term)
            )
        return costs, dict(energy)


def _worst_first(violations: pd.DataFrame) -> pd.Series:
    """The label of each violation's step."""
    weight = np.where(violations.kind == "overload", 1, _VOLTAGE_WEIGHT)
    excess = (abs(violations.value / violations.limit - 1) * weight).fillna(1)
    return violations.level[excess.sort_values(ascending=False, kind="stable").index].dropna()


def _screen(
    net: pandapowerNet, profiles: Profiles, reading: Reading, scope: dict[str, bool]
) -> tuple[np.ndarray, list[int], list[int]]:
    """The failing steps, those that are the worst for some limit, and the heaviest steps."""
    by_phase = scope["unbalanced"] and has_phases(net)
    limits = LimitList(net, reading.limits, by_phase)
    most, when = np.full(len(limits.names), -np.inf), np.zeros(len(limits.names), int)
    failing, diverging = [], []
    for chunk in StepFlow(
        net, profiles, run_control=scope["run_control"], unbalanced=by_phase
    ).chunks():
        excess = limits.excess(limits.values(chunk.flows))
        is_worse = excess.max(axis=1) > most
        most[is_worse], when[is_worse] = (
            excess[is_worse].max(axis=1),
            chunk.positions[excess[is_worse].argmax(axis=1)],
        )
        failing.append(
            chunk.positions[
                (excess > limits.tolerance[:, None]).any(axis=0) | ~chunk.flows.converged
            ]
        )
        diverging += chunk.positions[~chunk.flows.converged].tolist()
    is_loading = np.array([x in RATED_ELEMENTS for _, x, _ in limits.names])
    order = np.argsort(-most * np.where(is_loading, 1, _VOLTAGE_WEIGHT), kind="stable")
    worst = [*diverging[:1], *when[order[(most > limits.tolerance)[order]]].tolist()]
    votes = np.bincount(when, np.where(is_loading, np.maximum(most + 1, 0.0), 0.0) ** 2)
    heaviest = [n for n in np.argsort(-votes)[: _MOST_ADDED // 2].tolist() if votes[n] > 0]
    return np.concatenate(failing), list(dict.fromkeys(worst)), heaviest
