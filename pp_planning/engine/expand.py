"""From a checked net to a confirmed `Plan`."""

import copy
import time
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..clock import Clock
from ..errors import InfeasibleError, PlanningError
from ..grid.freedom import Freedom
from ..grid.problem import Decisions, Problem
from ..grid.reading import Reading, read_problem
from ..grid.scenarios import scenario_net
from ..grid.writing import decided_net, scenario_nets
from ..inputs.candidates import CANDIDATE, candidates
from ..inputs.checks import listed
from ..modelling.published_flow import lossless_import
from ..modelling.solver import require_solver
from ..results.edits import Edits
from ..results.plan import Plan
from ..validation.power_flow import grid_import_mw, losses_mw
from ..validation.validate import validate_nets
from ..validation.verdict import Validation, describe_violations
from .ac_loop import Nets, ac_loop
from .agreement import abridged_branches, disagreement
from .diagnosis import no_plan, require_hope
from .optimise import optimise
from .options import Options
from .point import Point, price
from .published import solve_published
from .search import Search
from .sizing import Sizer
from .tables import decision_tables, investments
from .tidy import tidy
from .tightening import tightened


def expand(
    net: pandapowerNet,
    settings: Mapping[str, Any],
    clock: Clock,
    freedom: Freedom = Freedom(),  # noqa: B008
    options: Options | None = None,
) -> Plan:
    """The least-cost plan for a net that has passed `check_study` and `unmodelled_faults`.

    ``settings`` needs ``interest_rate``; the limits, ``gap``, ``solver``, ``seed`` and the other
    settings of expansion are heeded where they are given.
    """
    options = options or Options(
        **{x: settings[x] for x in ("gap", "solver", "seed") if x in settings}
    )
    require_solver(options.solver)
    reading = read_problem(net, freedom, settings)
    solve = _solve_ac if options.physics == "ac" else _solve_published
    with clock.reserving(_check_time_s(reading)):
        decisions, bound, nets, validation, costs, notes = solve(reading, options, clock)
    total = sum(costs.values())
    notes += _unusable(reading) if freedom.invest else []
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
        validation=validation,
        settings=dict(settings) | {"gap": options.gap},
        tables=decision_tables(reading, decisions, nets),
        notes=notes,
        _net=copy.deepcopy(net),
        _solved=nets,
        _edits=_edits(reading, decisions),
        runtime_s=clock.elapsed_s,
    )


Solved = tuple[Decisions, float | None, Nets, Validation, dict[str, float], list[str]]


def _edits(reading: Reading, decisions: Decisions) -> dict[int, Edits]:
    edits, earlier = {}, None
    for t, year in enumerate(reading.problem.years):
        earlier = edits[year] = Edits.between(
            reading.net, decided_net(reading, decisions, t), earlier
        )
    return edits


def _unusable(reading: Reading) -> list[str]:
    offered = {(x.element, x.index) for x in reading.problem.purchases}
    left_out = [
        f"{element} {index}"
        for element in CANDIDATE.elements
        for index in candidates(reading.net, element)
        if (element, index) not in offered
    ]
    reason = "are at a bus that is out of service, or between buses that a switch joins"
    return [f"These candidates {reason}, and were left out: {listed(left_out)}."] * bool(left_out)


def _check_time_s(reading: Reading) -> float:
    """Time enough to confirm and write up a plan, judged by one power flow of the net."""
    started = time.monotonic()
    net = scenario_net(reading.net, reading.stages[0], reading.levels[0])
    validate_nets({(0, ""): net}, reading.limits)
    return 0.5 + 1.5 * len(reading.stages) * (len(reading.levels) + 1) * (
        time.monotonic() - started
    )


def _solve_ac(reading: Reading, options: Options, clock: Clock) -> Solved:
    problem = reading.problem
    try:
        require_hope(problem)
        with clock.reserving(min(0.03 * clock.remaining_s, 5.0)):  # For `tidy`.
            optimum = optimise(problem, options, clock)
    except InfeasibleError as error:
        return _as_it_stands(reading, options, error)
    point = optimum.point or _nearest(problem, options, clock)
    doubts = abridged_branches(problem)
    if point is None or not point.valid:
        is_proved = optimum.bound == np.inf and not doubts
        if is_proved and point is not None:
            nets = scenario_nets(reading, point.decisions)
            doubts = disagreement(point, validate_nets(nets, reading.limits), nets)
        return _as_it_stands(
            reading, options, no_plan(point, is_proved and not doubts, clock, doubts)
        )

    def correct(point: Point, validation: Validation) -> Point | None:
        doubts.extend(disagreement(point, validation))
        mended = Sizer(tightened(point, validation), options, clock).size(
            point.decisions, first=True
        )
        return mended if mended is not None and mended.valid else None

    point = point if options.hook else tidy(point, clock)
    point, nets, validation = ac_loop(
        point, lambda x: scenario_nets(reading, x.decisions), correct, reading.limits
    )
    if not validation.ok:
        detail = describe_violations(validation.violations)
        message = f"pandapower did not confirm the best plan, and it could not be mended:\n{detail}"
        return _as_it_stands(reading, options, PlanningError(message))
    doubts += disagreement(point, validation, nets)
    bound = problem.least_cost if doubts else optimum.bound
    notes = [*optimum.notes, *(f"No bound is proved: {doubt}." for doubt in doubts[:1])]
    return point.decisions, bound, nets, validation, _costs(problem, point.decisions, nets), notes


def _costs(problem: Problem, decisions: Decisions, nets: Nets) -> dict[str, float]:
    imported, lost = (
        np.array([of(x) for x in nets.values()]) / problem.base_mva
        for of in (grid_import_mw, losses_mw)
    )
    return price(problem, decisions, imported, lost)


def _as_it_stands(reading: Reading, options: Options, error: PlanningError) -> Solved:
    """The plan that changes nothing, if pandapower finds the net valid. Otherwise the error."""
    problem = reading.problem
    for stage, level in product(reading.stages[::-1], reading.levels):
        nets = {(stage.year, level.name): scenario_net(reading.net, stage, level)}
        if options.hook or not validate_nets(nets, reading.limits).ok:
            raise error
    variant = np.tile(problem.branches.present, (len(problem.stages), 1))
    nothing = np.zeros(problem.owning_price.shape, bool), np.zeros(problem.units.available.shape)
    decisions = Decisions(variant, *nothing)
    validation = validate_nets(nets := scenario_nets(reading, decisions), reading.limits)
    if not validation.ok:
        raise error
    note = "The net is valid as it stands, and no better plan was found."
    costs = _costs(problem, decisions, nets)
    return decisions, problem.least_cost, nets, validation, costs, [note]


def _solve_published(reading: Reading, options: Options, clock: Clock) -> Solved:
    problem = reading.problem
    require_hope(problem)
    decisions, bound = solve_published(problem, options, clock)
    if decisions is None:
        raise no_plan(_nearest(problem, options, clock), bound == np.inf, clock)
    nets = scenario_nets(reading, decisions)
    imported = lossless_import(problem, decisions)
    costs = price(problem, decisions, imported, np.zeros_like(imported))
    return decisions, bound, nets, validate_nets(nets, reading.limits), costs, []


def _nearest(problem: Problem, options: Options, clock: Clock) -> Point | None:
    search = Search(problem, options, clock)
    search.start()
    return search.best
