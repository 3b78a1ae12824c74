"""From a checked net to a confirmed `Plan`."""

import copy
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..clock import Clock
from ..errors import PlanningError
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
    problem = reading.problem
    require_hope(problem)
    solve = _solve_ac if options.physics == "ac" else _solve_published
    with clock.reserving(_check_time_s(reading)):
        decisions, bound, nets, validation, costs = solve(reading, options, clock)
    total, notes = sum(costs.values()), _unusable(reading) if freedom.invest else []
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


Solved = tuple[Decisions, float | None, Nets, Validation, dict[str, float]]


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
    seconds = []
    for _ in range(2):  # The first power flow of a process is slower.
        started = time.monotonic()
        net = scenario_net(reading.net, reading.stages[0], reading.levels[0])
        validate_nets({(0, ""): net}, reading.limits)
        seconds.append(time.monotonic() - started)
    return 0.7 + 2 * len(reading.stages) * (len(reading.levels) + 1) * min(seconds)


def _solve_ac(reading: Reading, options: Options, clock: Clock) -> Solved:
    problem = reading.problem
    with clock.reserving(min(0.03 * clock.remaining_s, 5.0)):  # For `tidy`.
        optimum = optimise(problem, options, clock)
        if optimum.point is None or not optimum.point.valid:
            nearest = optimum.point or _nearest(problem, options, clock)
            raise no_plan(nearest, optimum.bound == np.inf, clock)

    def correct(point: Point, validation: Validation) -> Point | None:
        mended = Sizer(tightened(point, validation), options, clock).size(
            point.decisions, first=True
        )
        return mended if mended is not None and mended.valid else None

    point = optimum.point if options.hook else tidy(optimum.point, clock)
    point, nets, validation = ac_loop(
        point, lambda x: scenario_nets(reading, x.decisions), correct, reading.limits
    )
    if not validation.ok:
        detail = describe_violations(validation.violations)
        raise PlanningError(
            f"pandapower did not confirm the best plan, and it could not be mended:\n{detail}"
        )
    imported, lost = (
        np.array([of(x) for x in nets.values()]) / problem.base_mva
        for of in (grid_import_mw, losses_mw)
    )
    return (
        point.decisions,
        optimum.bound,
        nets,
        validation,
        price(problem, point.decisions, imported, lost),
    )


def _solve_published(reading: Reading, options: Options, clock: Clock) -> Solved:
    problem = reading.problem
    decisions, bound = solve_published(problem, options, clock)
    if decisions is None:
        raise no_plan(_nearest(problem, options, clock), bound == np.inf, clock)
    nets = scenario_nets(reading, decisions)
    imported = lossless_import(problem, decisions)
    costs = price(problem, decisions, imported, np.zeros_like(imported))
    return decisions, bound, nets, validate_nets(nets, reading.limits), costs


def _nearest(problem: Problem, options: Options, clock: Clock) -> Point | None:
    search = Search(problem, options, clock)
    search.start()
    return search.best
