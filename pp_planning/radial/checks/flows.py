"""A plan in each load level, under the controllers and on each phase."""

from ...core.clock import Clock
from ...grid.steps import Steps
from ...inputs.scope import flow_of
from ...validation.controllers import acting_controllers, regulated_sgens
from ...validation.validate import validate_nets
from ..agreement import disagreement
from ..problem import Problem
from ..writing import state_nets
from .check import Check, Checked, Known


class Flows(Check):
    """The check of a year covers its steps, unless their phases are to be learnt from."""

    def __init__(self, known: Known) -> None:
        reading, self._corrections = known.reading, known.corrections
        self._flow, net = flow_of(reading.settings), reading.net
        self.has_controllers = self._flow["run_control"] and not acting_controllers(net).empty
        self._has_inverter_control = self.has_controllers and len(regulated_sgens(net)) > 0
        self.is_complete = not (self._has_inverter_control or self._flow["unbalanced"])
        self.knows_all_states = self.is_complete
        for s in range(len(reading.states)) if self._has_inverter_control else ():
            today = {reading.states.key(s): reading.demands.written(net, s)}
            self._corrections.learn_set_points(reading, today)

    @property
    def is_relaxation(self) -> bool:
        return not (self._corrections or self.has_controllers)

    def added_to(self, problem: Problem, known: Known) -> Problem:
        return self._corrections.applied_to(problem)

    def run(self, found: Checked, known: Known, clock: Clock) -> None:
        reading, solution = found.reading, found.solution.in_normal_states
        corrections, by_phase = self._corrections, self._flow["unbalanced"]
        if self._has_inverter_control:
            corrections.learn_set_points(reading, state_nets(reading, solution.decisions))
        states = [
            s
            for s, (_, level) in enumerate(reading.demands.pairs)
            if not isinstance(level, Steps) or (by_phase and len(level.positions) == 1)
        ]
        if not states:
            return
        found.nets = state_nets(reading, solution.decisions, states)
        validation = found.validation = validate_nets(found.nets, reading.limits, **self._flow)
        if self.is_relaxation and reading.problem.is_relaxable:
            known.doubts += disagreement(solution, validation, found.nets)
        if by_phase:
            corrections.learn_phases(reading, solution, found.nets, not validation.ok)
        if not validation.ok:
            found.add(validation.violations)
            found.has_learnt = by_phase or corrections.learn_errors(
                reading, solution, validation.violations
            )
