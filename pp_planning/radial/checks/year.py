"""A plan in every time step: its set points, its check, and its cost."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from ...core.clock import Clock
from ...grid.arrays import NONE
from ...grid.scenarios import scenario_net
from ...grid.states import Contingency, States
from ...grid.steps import Steps
from ...inputs.candidates import candidates
from ...inputs.demand import Level, read_levels
from ...inputs.profiles import Profiles, step_labels
from ...validation.margins import LimitList
from ...validation.steps import StepFlow
from ...validation.verdict import Validation
from ...validation.year import validate_year
from ..costs import cost_terms
from ..measures.measure import FEEDS_IN, Reading
from ..physics.limits import LIMITS
from ..physics.solution import Solution
from ..problem import Decisions, Problem
from ..reading import read_problem
from ..writing import decided_net
from .levels import YearLevels
from .outages import Outages
from .schedule import cheapest_outputs, outputs_within_limits
from .tap_starts import Tap, starting_at, with_settled_taps

# Steps times nodes that are scheduled at once, which bounds the memory.
_CHUNK = 150_000
# The failing steps that become levels, for each stage and round; and those of whole days.
_MOST_ADDED, _MOST_DAYS_ADDED = 8, 2
# Outputs that fail from other taps are set again: once for high taps and once for low ones.
_MOST_TAP_MENDS = 2
# The steps that a plan keeps as nets.
MOST_KEPT = 8
# When the worst steps are picked, 0.01 pu beyond a limit counts like an overload of 10 %.
_VOLTAGE_WEIGHT = 10

Restored = Mapping[Contingency, np.ndarray]
"""The faults that set points must allow for, each with the variants in use after it."""


@dataclass
class StageYear:
    output: sparse.csr_array
    """(steps, G)"""
    set_points: dict[tuple[str, str], pd.DataFrame]
    """The profiles of the elements that the plan sets."""
    failing: list[int]
    """The worst of the steps that fail."""
    heaviest: list[int]
    """Steps that come near a limit, or in which many branches have their peak."""
    validation: Validation | None = None


class Year:
    def __init__(
        self, net: pandapowerNet, settings: Mapping[str, Any], outages: Outages | None
    ) -> None:
        self._net, self._profiles, self._outages = net, settings["profiles"], outages
        prices = np.broadcast_to(settings["price_per_mwh"], len(step_labels(self._profiles)))
        has_days = len(candidates(net, "storage")) > 0 and "loss_cost_per_mwh" not in settings
        self.steps = YearLevels(net, self._profiles, prices.astype(float), has_days)
        own = read_levels(net) if len(net.get("ppl_load_level", ())) else []
        self._own_levels = [replace(level, hours=0.0) for level in own]

    def levels(self) -> list[Level]:
        return [*self._own_levels, *self.steps.levels()]

    def is_priced(self, reading: Reading) -> bool:
        """Whether anything is paid by the hour, so that typical steps are needed."""
        terms = self._mean_terms(reading, self.steps.prices.max()).values()
        return any(x.output.any() or x.imported.any() or x.losses.any() for x in terms)

    def check(
        self, reading: Reading, decisions: Decisions, faults: Restored, clock: Clock
    ) -> list[StageYear]:
        """The stages from the last on, up to the first that fails."""
        found: list[StageYear] = []
        for t in reversed(reading.problem.stages):
            found.insert(0, self._check_stage(reading, decisions, faults, t, clock))
            if found[0].failing:
                break
        return found

    def _check_stage(
        self, reading: Reading, decisions: Decisions, faults: Restored, t: int, clock: Clock
    ) -> StageYear:
        stage, settings, steps = reading.demands.stages[t], reading.settings, self.steps
        net = scenario_net(decided_net(reading, decisions, t), stage, Level())
        given, injections = reading.demands.profiles[t], reading.problem.injections
        scope = {x: bool(settings.get(x)) for x in ("run_control", "unbalanced")}
        is_owned = injections.exist(decisions.owned[t])
        can_act = (is_owned & ~injections.is_fixed).any() and not steps.is_exact
        schedule = _Schedule(self, reading, decisions, faults, t, net)
        if steps.is_exact:
            schedule.keep(
                reading, decisions.output[reading.states.of_switching(t)], len(self._own_levels)
            )
        elif can_act and schedule.can_earn:
            for chunk, start in schedule.chunks(np.arange(len(steps.hours))):
                schedule.keep(chunk, cheapest_outputs(chunk.problem, start, clock))

        heaviest: list[int] = []
        if can_act or settings.get("n_minus_1"):
            failing, worst, heaviest = _screen(net, given | schedule.set_points(), reading, scope)
            if can_act and len(insecure := schedule.insecure(clock)):
                failing = np.union1d(failing, insecure)
                worst = list(dict.fromkeys([*insecure[: _MOST_ADDED // 2].tolist(), *worst]))
            if can_act and len(failing):
                # The worst steps come first: where they cannot be mended, the rest can wait.
                first = schedule.tied(worst[:_MOST_ADDED])
                for positions in first, np.setdiff1d(failing, first):
                    if worst := schedule.mend(positions, clock):
                        break
            if worst:
                return StageYear(schedule.output, {}, worst, heaviest)

        def check(net: pandapowerNet) -> Validation:
            return validate_year(net, given | set_points, reading.limits, **scope, stage=stage.year)

        for mends_left in reversed(range(1 + _MOST_TAP_MENDS * can_act)):
            set_points = schedule.set_points()
            if not ((validation := check(net)).ok and scope["run_control"]):
                break
            kept = steps.labels.get_indexer(validation.summary.level).tolist()
            others = map(check, with_settled_taps(net, given | set_points, kept))
            validation = next((x for x in others if not x.ok), validation)
            if validation.ok or not mends_left:
                break
            failing = np.flatnonzero(~validation.steps.ok)
            is_high = "overvoltage" in set(validation.violations.kind)
            schedule.mend(failing, clock, "last" if is_high else "first")
        rows = validation.violations
        excess = (
            abs(rows.value / rows.limit - 1) * np.where(rows.kind == "overload", 1, _VOLTAGE_WEIGHT)
        ).fillna(1)
        labels = rows.level[excess.sort_values(ascending=False, kind="stable").index].dropna()
        failing_steps = list(dict.fromkeys(steps.labels.get_indexer(labels).tolist()))
        heaviest += steps.labels.get_indexer(validation.summary.level).tolist() * (not can_act)
        return StageYear(schedule.output, set_points, failing_steps, heaviest, validation)

    def learn(self, stages: list[StageYear]) -> bool:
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

    def as_scheduled(
        self, reading: Reading, decisions: Decisions, stages: list[StageYear]
    ) -> Decisions:
        """With the set points that the plan hands out, which need not be those it was sized by."""
        output, is_set = decisions.output.copy(), ~reading.problem.injections.is_fixed
        for s, (_, level) in enumerate(reading.demands.pairs):
            if isinstance(level, Steps):
                scheduled = stages[reading.states.stage[s]].output[list(level.positions)]
                output[s, is_set] = scheduled.mean(axis=0)[is_set]
        return replace(decisions, output=output)

    def kept(
        self, reading: Reading, decisions: Decisions, stages: list[StageYear]
    ) -> tuple[Reading, Decisions]:
        """The plan in the net's own levels and in the year's worst steps."""
        steps, own = self.steps, len(self._own_levels)
        worst = [x.validation.summary.level for x in reversed(stages) if x.validation is not None]
        positions = list(dict.fromkeys(steps.labels.get_indexer(pd.concat(worst)).tolist()))
        positions = sorted(positions[:MOST_KEPT])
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

    def _mean_terms(self, reading: Reading, price: float) -> dict[str, Any]:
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
            np.array([x[name].to_numpy(float) for x in tables]) / reading.base_mva
            for name in ("import_mw", "losses_mw")
        )
        mean = replace(decisions, output=np.array([share @ x.output for x in stages]))
        costs, energy = {}, Counter[str]()
        for name, term in self._mean_terms(reading, 1.0).items():
            weights = share * prices if name == "grid_energy" else share
            costs[name] = term.value(mean, imported @ weights, lost @ weights)
            output = np.array([weights @ x.output for x in stages])
            energy.update(
                reading.problem.energy_costs(
                    output, imported @ weights, lost @ weights, term.imported
                )
            )
        return costs, dict(energy)


class _Schedule:
    """One stage's outputs in all steps."""

    def __init__(
        self,
        year: Year,
        reading: Reading,
        decisions: Decisions,
        faults: Restored,
        t: int,
        net: pandapowerNet,
    ) -> None:
        self._steps, self._reading, self._t, self._net = year.steps, reading, t, net
        states, injections = reading.states.of_switching(t), reading.problem.injections
        self._outages, self._faults = year._outages, [x for x in faults if x.stage == t]
        variant = np.array([decisions.variant[t], *(faults[x] for x in self._faults)])
        self._decisions = Decisions(variant, decisions.owned[[t]], decisions.output[states])
        is_owned = injections.exist(decisions.owned[t])
        self._is_owned = is_owned & ~injections.is_fixed & ~injections.is_stored
        ends = [s for s in states if reading.states.previous[s] > s] or states
        at_rest = decisions.output[reading.states.previous[ends[0]]]
        self._at_rest = at_rest * (injections.is_fixed | injections.is_stored)
        self.has_battery = (is_owned & injections.is_stored).any()
        self.tied = year.steps.whole_days if self.has_battery else np.unique
        """Some steps, with those whose outputs depend on theirs."""
        self._rows: dict[int, np.ndarray] = {}
        self._fed_in: dict[tuple[str, int], np.ndarray] = {
            (x.element, x.index): np.zeros(len(year.steps.hours), complex)
            for g, x in enumerate(reading.injections)
            if self._is_owned[g]
            and x.element != "load"
            and x.index in candidates(reading.net, x.element)
        }
        prices = year._mean_terms(reading, year.steps.prices.max()).values()
        gain: Any = sum(
            x.imported[t] * injections.nominal[states[0]].real - x.output[t] for x in prices
        )
        gain[injections.opposite != NONE] = np.ptp(year.steps.prices)
        self.can_earn = bool((gain[self._is_owned] > 0).any())

    def chunks(self, positions: np.ndarray) -> Iterator[tuple[Reading, Decisions]]:
        """Problems of some of these steps each, with the outputs so far."""
        reading, steps = self._reading, self._steps
        size = max(_CHUNK // len(reading.nodes.is_source) // (1 + len(self._faults)), 1)
        number, day = np.arange(len(positions)), steps.day[positions]
        if len(day) and day[0] != NONE:
            number = np.searchsorted(day, day)
        for part in (
            np.split(positions, np.flatnonzero(np.diff(number // size)) + 1) if len(day) else ()
        ):
            stages, levels = [reading.demands.stages[self._t]], steps.single(part.tolist())
            if not self.has_battery:
                levels = [replace(x, day=NONE) for x in levels]
            chunk = read_problem(
                reading.net, reading.measures, reading.settings, levels, stages, reading
            )
            output = np.array([self._rows.get(n, self._at_rest) for n in part.tolist()])
            yield chunk, replace(self._decisions, output=output)

    def _with_faults(self, chunk: Reading) -> Problem:
        return self._outages.added_to_steps(chunk, self._faults) if self._outages else chunk.problem

    def insecure(self, clock: Clock) -> np.ndarray:
        """The steps that fail after a fault with the outputs so far, the worst first."""
        worst = np.zeros(len(self._steps.hours))
        for chunk, start in clock.in_time(
            self.chunks(np.arange(len(worst) if self._faults else 0))
        ):
            normal = (problem := self._with_faults(chunk)).states.normal
            solution = Solution(problem, replace(start, output=start.output[normal]))
            excess = np.max(
                [LIMITS[k].weight * x.max(axis=1) for k, x in solution.excess.items()], 0
            )
            excess = np.where(solution.is_broken, excess, 0.0)
            np.maximum.at(
                worst, _positions(chunk)[normal], np.where(solution.flow.converged, excess, np.inf)
            )
        return np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]

    def mend(self, positions: np.ndarray, clock: Clock, tap: Tap = "start") -> list[int]:
        """Bring these steps within the limits. Returns those that stay beyond, the worst first."""
        for chunk, start in clock.in_time(self.chunks(self.tied(positions))):
            problem = starting_at(self._with_faults(chunk), tap)
            solution = outputs_within_limits(problem, start, clock)
            self.keep(chunk, solution.decisions.output[: len(chunk.states)])
            worst: dict[tuple[str, int], tuple[float, int]] = {}
            for (kind, s, at), excess in solution.violations.items():
                worst[kind, at] = max(worst.get((kind, at), (0.0, 0)), (excess, s))
            states = [
                *np.flatnonzero(~solution.flow.converged),
                *(s for _, s in sorted(worst.values(), reverse=True)),
            ]
            if states:
                normal = solution.problem.states.normal[states]
                return list(dict.fromkeys(_positions(chunk)[normal].tolist()))
        return []

    def keep(self, reading: Reading, output: np.ndarray, skipped: int = 0) -> None:
        """Note the outputs of a reading whose levels, after the first few, are single steps."""
        levels: Any = reading.demands.levels[skipped:]
        positions, output = [level.positions[0] for level in levels], output[skipped:]
        states = (
            np.arange(len(levels))
            + skipped
            + (len(reading.demands.levels) * self._t if len(reading.states.years) > 1 else 0)
        )
        self._rows |= dict(zip(positions, output, strict=True))
        for values in self._fed_in.values():
            values[positions] = 0.0
        for g in np.flatnonzero(self._is_owned & output.any(axis=0)):
            x = reading.injections[g]
            values = self._fed_in.setdefault(
                (x.element, x.index), np.zeros(len(self._steps.hours), complex)
            )
            values[positions] += (
                output[:, g]
                * np.broadcast_to(x.feeds_in, len(reading.states))[states]
                * reading.base_mva
            )

    @property
    def output(self) -> sparse.csr_array:
        shape = len(self._steps.hours), len(self._at_rest)
        rows = sparse.coo_array(np.reshape(list(self._rows.values()), (len(self._rows), shape[1])))
        positions = np.array(list(self._rows), int)
        return sparse.csr_array((rows.data, (positions[rows.row], rows.col)), shape)

    def set_points(self) -> dict[tuple[str, str], pd.DataFrame]:
        """The given tables, with what the plan adds to the elements that it sets."""
        given, net, labels = self._reading.demands.profiles[self._t], self._net, self._steps.labels

        def values(element: str, column: str, index: int) -> Any:
            table = given.get((element, column), ())
            return (
                table[index].to_numpy(float) if index in table else net[element].at[index, column]
            )

        columns: dict[tuple[str, str], dict[int, np.ndarray]] = {}
        for (element, index), mva in self._fed_in.items():
            is_new = element != "load" and index in candidates(self._reading.net, element)
            scaling = values(element, "scaling", index)
            added = FEEDS_IN[element] * mva / np.where(scaling == 0, np.inf, scaling)
            for column, part in ("p_mw", added.real), ("q_mvar", added.imag):
                if is_new or part.any():
                    own = 0.0 if is_new else values(element, column, index)
                    columns.setdefault((element, column), {})[index] = own + part
        return {
            key: pd.DataFrame({**given.get(key, {}), **cells}, labels)
            for key, cells in columns.items()
        }


def _positions(chunk: Reading) -> np.ndarray:
    return np.array([x.positions[0] for x in chunk.demands.levels if isinstance(x, Steps)])


def _screen(
    net: pandapowerNet, profiles: Profiles, reading: Reading, scope: dict[str, bool]
) -> tuple[np.ndarray, list[int], list[int]]:
    """The failing steps, those that are the worst for some limit, and the heaviest steps."""
    limits = LimitList(net, reading.limits)
    most, when = np.full(len(limits.names), -np.inf), np.zeros(len(limits.names), int)
    failing, diverging = [], []
    for chunk in StepFlow(net, profiles, run_control=scope["run_control"]).chunks():
        excess = limits.excess(chunk.flows)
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
    is_loading = np.array([kind == "overload" for kind, *_ in limits.names])
    order = np.argsort(-most * np.where(is_loading, 1, _VOLTAGE_WEIGHT), kind="stable")
    worst = [*diverging[:1], *when[order[(most > limits.tolerance)[order]]].tolist()]
    votes = np.bincount(when, np.where(is_loading, np.maximum(most + 1, 0.0), 0.0) ** 2)
    heaviest = [n for n in np.argsort(-votes)[: _MOST_ADDED // 2].tolist() if votes[n] > 0]
    return np.concatenate(failing), list(dict.fromkeys(worst)), heaviest
