"""From a checked net to a confirmed `Plan`: read, optimise, confirm by pandapower, write up."""

import copy
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..core.clock import Clock
from ..core.errors import InfeasibleError, PlanningError
from ..grid.scenarios import scenario_net
from ..results.plan import Plan
from ..validation.ac_loop import Nets, ac_loop
from ..validation.power_flow import grid_import_mw, losses_mw
from ..validation.validate import validate_nets
from ..validation.verdict import Validation, describe_violations
from .agreement import abridged_branches, disagreement, tightened
from .diagnosis import no_plan, raise_if_unmendable
from .measures.measure import Measure, Reading
from .model.published_flow import lossless_import
from .optimise import optimise
from .options import Options
from .physics.solution import Solution
from .problem import Decisions
from .proof.published import solve_published
from .reading import read_problem
from .search.local_search import LocalSearch
from .search.needless_changes import without_needless_changes
from .search.sizing import Sizer
from .writing import edits, investments, state_nets

# Held back to undo needless switching: this share of the time, and at most so many seconds.
_UNDOING_SHARE, _UNDOING_S = 0.03, 5.0
# Writing and checking a net takes up to this many times as long as checking it.
_WRITING_FACTOR, _WRITING_S = 1.5, 0.5


@dataclass
class _Confirmed:
    decisions: Decisions
    bound: float | None
    nets: Nets
    validation: Validation
    notes: list[str] = field(default_factory=list)


def plan_radial(
    net: pandapowerNet,
    measures: Sequence[Measure],
    settings: Mapping[str, Any],
    clock: Clock,
    options: Options | None = None,
) -> Plan:
    """The least-cost plan for a net that has passed `check_study` and `unmodelled_faults`.

    ``settings`` needs ``interest_rate``; the limits, ``gap``, ``solver``, ``seed`` and the other
    settings of expansion are heeded where they are given.
    """
    options = options or Options.from_settings(settings)
    net = copy.deepcopy(net)
    reading = read_problem(net, measures, settings)
    problem = reading.problem
    with clock.reserving(_confirmation_s(reading)):
        found = (_solve_ac if options.physics == "ac" else _solve_published)(
            reading, options, clock
        )
    decisions, bound, nets, notes = found.decisions, found.bound, found.nets, found.notes
    imported, lost = lossless_import(problem, decisions), np.zeros(len(nets))
    if options.physics == "ac":
        flows = [[grid_import_mw(x), losses_mw(x)] for x in nets.values()]
        imported, lost = np.transpose(flows) / problem.base_mva
    total = sum((costs := problem.costs(decisions, imported, lost)).values())
    if bound is not None and bound > total:
        # Tolerances can put a plan a hair below its bound. Beyond that it is no bound.
        bound = total if bound - total <= options.allowance(total) else None
        if bound is None:
            notes.append("No bound is given: pandapower prices the plan below the model's.")
    return Plan(
        study="expansion",
        costs=costs,
        lower_bound=bound,
        investments=investments(reading, decisions),
        validation=found.validation,
        settings=dict(settings) | {"gap": options.gap},
        tables={k: x for m in measures for k, x in m.tables(reading, decisions, nets).items()},
        notes=[*notes, *(x for m in measures for x in m.notes(reading, decisions, nets))],
        _net=net,
        _solved=nets,
        _edits=edits(reading, decisions),
        runtime_s=clock.elapsed_s,
    )


def _confirmation_s(reading: Reading) -> float:
    """Time enough to confirm and write up a plan, judged by one power flow of the net."""
    started = time.monotonic()
    validate_nets({(0, ""): scenario_net(reading.net, *reading.demands[0])}, reading.limits)
    count = len(reading.states) + len(reading.states.years)
    return _WRITING_S + _WRITING_FACTOR * count * (time.monotonic() - started)


def _solve_ac(reading: Reading, options: Options, clock: Clock) -> _Confirmed:
    problem = reading.problem
    try:
        raise_if_unmendable(problem)
    except InfeasibleError as error:
        return _as_it_stands(reading, options, error)
    with clock.reserving(min(_UNDOING_SHARE * clock.remaining_s, _UNDOING_S)):
        incumbent = optimise(problem, options, clock)
    best = incumbent.solution or LocalSearch(problem, options, clock).start()
    doubts = abridged_branches(problem)
    if best is None or not best.valid:
        if incumbent.bound == np.inf and best is not None:
            nets = state_nets(reading, best.decisions)
            doubts += disagreement(best, validate_nets(nets, reading.limits), nets)
        failure = no_plan(best, incumbent.bound == np.inf and not doubts, clock, doubts)
        return _as_it_stands(reading, options, failure)

    def correct(failed: Solution, validation: Validation) -> Solution | None:
        doubts.extend(disagreement(failed, validation))
        sizer = Sizer(tightened(failed, validation), options, clock)
        mended = sizer.size(failed.decisions, first=True)
        return mended if mended is not None and mended.valid else None

    best = best if options.hook else without_needless_changes(best, clock)
    best, nets, validation = ac_loop(
        best, lambda x: state_nets(reading, x.decisions), correct, reading.limits
    )
    if not validation.ok:
        detail = describe_violations(validation.violations)
        message = f"pandapower did not confirm the best plan, and it could not be mended:\n{detail}"
        return _as_it_stands(reading, options, PlanningError(message))
    doubts += disagreement(best, validation, nets)
    notes = [*incumbent.notes, *(f"No bound is proved: {doubt}." for doubt in doubts[:1])]
    bound = problem.least_cost if doubts else incumbent.bound
    return _Confirmed(best.decisions, bound, nets, validation, notes)


def _as_it_stands(reading: Reading, options: Options, error: PlanningError) -> _Confirmed:
    """The plan that changes nothing, if pandapower finds the net valid. Otherwise the error."""
    problem = reading.problem
    for demand in reversed(reading.demands):
        net = scenario_net(reading.net, *demand)
        if options.hook or not validate_nets({(0, ""): net}, reading.limits).ok:
            raise error
    decisions = problem.nothing_bought(np.tile(problem.branches.present, (len(problem.stages), 1)))
    validation = validate_nets(nets := state_nets(reading, decisions), reading.limits)
    if not validation.ok:
        raise error
    note = "The net is valid as it stands, and no better plan was found."
    return _Confirmed(decisions, problem.least_cost, nets, validation, [note])


def _solve_published(reading: Reading, options: Options, clock: Clock) -> _Confirmed:
    raise_if_unmendable(problem := reading.problem)
    decisions, bound = solve_published(problem, options, clock)
    if decisions is None:
        raise no_plan(LocalSearch(problem, options, clock).start(), bound == np.inf, clock)
    nets = state_nets(reading, decisions)
    return _Confirmed(decisions, bound, nets, validate_nets(nets, reading.limits))
