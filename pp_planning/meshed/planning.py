"""From a meshed net to its `Plan`: optimise, check in pandapower, add what failed, and repeat."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..core.blas import one_blas_thread
from ..core.clock import Clock
from ..core.errors import Fault, InfeasibleError, PlanningError, raise_faults
from ..grid.arrays import NONE
from ..inputs.scenarios import read_scenarios, scenario_net
from ..inputs.security import read_outage_rule
from ..inputs.settings import set_settings
from ..radial.checks.scenarios import stage_tree
from ..radial.contradictions import raise_if_contradictory
from ..radial.diagnosis import overspending
from ..radial.given import Given
from ..radial.joining import joined
from ..radial.judging import as_judged, pinned
from ..radial.measures.measure import Measure, Reading
from ..radial.options import Options
from ..radial.problem import Problem
from ..radial.terms import Decisions
from ..results.plan import Plan
from ..results.scenarios import combined
from ..validation.verdict import describe_violations, violation_table
from ..validation.wiring import Wiring
from .checking import Checked, Scenario, written_up
from .disjunctive import Disjunctive
from .mesh import Mesh
from .reasons import reasons
from .redispatch import Redispatch
from .stepping import Stepping

_MOST_ROUNDS = 20
# Of the time that is left: the share for a round's search, and for a DC plan to start that from.
_FOR_THE_SEARCH, _FOR_A_START = 0.75, 0.2
# A limit that pandapower finds broken is moved in by this much more than the error.
_OVERSHOOT = 1e-3


def plan_meshed(
    net: pandapowerNet,
    measures: Sequence[Measure],
    settings: Mapping[str, Any],
    clock: Clock,
    options: Options,
    start: Given | None = None,
    further: Sequence[Any] = (),
) -> Plan:
    """Takes the arguments of `plan_radial`, but makes no use of a ``start``."""
    raise_faults(
        Fault("arguments", None, "max_voltage_rise", "is for radial nets") for _ in further
    )
    net, shares = _own_copy(net), read_scenarios(net)
    nets = [scenario_net(net, x) for x in shares] or [net]
    parts = [Scenario(x, [*measures, Redispatch()], settings) for x in nets]
    raise_if_contradictory(parts[0].reading.problem)
    tree = stage_tree([x.reading for x in parts], settings["common_until"])
    plan, spared = None, _in_radial_feeders(parts[0].reading)
    margins: dict[tuple[int, Any, int], float] = {}
    for _ in range(_MOST_ROUNDS):
        problems = [x.reading.problem for x in parts]
        whole = joined(problems, list(shares.values()), tree) if shares else problems[0]
        mesh = replace(_mesh(parts[0].reading, whole), spared=set(spared))
        keys = [(n, x.states.key(s)) for n, x in enumerate(problems) for s in range(len(x.states))]
        mesh.margins = {(keys.index(key[:2]), key[2]): x for key, x in margins.items()}
        plan, bound = _optimised(mesh, options, clock, plan)
        checked = [x.check(own) for x, own in zip(parts, _split(plan, problems), strict=True)]
        if all(x.validation.ok for x in checked):
            break
        has_learnt = False
        for n, (part, own) in enumerate(zip(parts, checked, strict=True)):
            has_steps = part.add_steps(own)
            found = {} if has_steps or mesh.is_dc else dict(_margins(own, spared))
            margins |= {
                (n, *key): max(x, margins.get((n, *key), -1) + _OVERSHOOT)
                for key, x in found.items()
            }
            has_learnt |= has_steps or bool(found) or spared != mesh.spared
        if not has_learnt or clock.expired:
            break
    for own in (x for x in checked if not (x.validation.ok or mesh.is_dc)):
        verdict = "No plan was found that meets all limits. The last plan found still has"
        detail = describe_violations(own.validation.violations)
        raise InfeasibleError(f"{verdict}:\n{detail}", own.validation.violations, proved=False)
    plans = [_explained(x, clock) for x in checked]
    result = plans[0]
    if shares:
        shared = int((tree.decision.reshape(len(parts), -1) < len(result.stages)).all(axis=0).sum())
        notes = list(dict.fromkeys(x for own in plans for x in own.notes))
        result = combined(net, dict(zip(shares, plans, strict=True)), None, {}, shared, notes)
    result.lower_bound = None if bound is None else min(bound, result.total_cost)
    result.settings["gap"] = options.gap
    clock.report(result.total_cost)
    return result


def judge_meshed(
    net: pandapowerNet,
    measures: Sequence[Measure],
    settings: Mapping[str, Any],
    clock: Clock,
    options: Options,
    given: Given,
) -> Plan:
    """Its purchases and switching stay, and its outputs are set."""
    part = Scenario(_own_copy(net), [*measures, Redispatch()], settings)
    problem, plan = part.reading.problem, given.decisions(part.reading, opens_loops=False)
    mesh = _mesh(part.reading, pinned(problem, plan.owned))
    if not problem.injections.is_fixed.all():
        method = (Disjunctive if mesh.is_dc else Stepping)(mesh, options, clock, plan)
        method.run([plan]) if isinstance(method, Stepping) else method.run()
        plan = replace(plan, output=(method.best or method.last or plan).output)
    checked = part.check(plan)
    over = violation_table(list(overspending(problem, plan.owned)))
    checked.validation = checked.validation.with_violations(over)
    return as_judged(_explained(checked, clock))


def _own_copy(net: pandapowerNet) -> pandapowerNet:
    set_settings(net := copy.deepcopy(net), require_radial=False)
    return net


def _mesh(reading: Reading, problem: Problem) -> Mesh:
    net, settings, angle = reading.net, reading.settings, np.zeros(len(problem.nodes.is_source))
    for x in net.ext_grid[net.ext_grid.bus.isin(problem.nodes.of_bus)].itertuples():
        angle[problem.nodes.of_bus[x.bus]] += np.radians(x.va_degree) * x.in_service
    rule = read_outage_rule(net) if settings["n_minus_1"] else None
    return Mesh(problem, rule, angle, settings["physics"] == "dc", _in_radial_feeders(reading))


def _in_radial_feeders(reading: Reading) -> set[int]:
    wiring = Wiring(reading.net, meshed=True)
    own = (x.element for x in wiring.links if x.is_closed and not x.is_in_mesh)
    return {reading.problem.branches.of_element.get(x, NONE) for x in own} - {NONE}


def _explained(checked: Checked, clock: Clock) -> Plan:
    mesh = _mesh(checked.reading, checked.reading.problem)
    return written_up(checked, reasons(mesh, checked.decisions, clock))


def _split(plan: Decisions, problems: list[Problem]) -> Iterator[Decisions]:
    outputs = np.split(plan.output, np.cumsum([len(x.states) for x in problems])[:-1])
    by_stage = (np.split(x, len(problems)) for x in (plan.variant, plan.owned))
    return map(Decisions, *by_stage, outputs)


def _optimised(
    mesh: Mesh, options: Options, clock: Clock, earlier: Decisions | None
) -> tuple[Decisions, float | None]:
    """A plan that holds in our own power flow, and a bound."""
    problem, part = mesh.problem, clock.part(_FOR_THE_SEARCH * clock.remaining_s)
    method: Disjunctive | Stepping
    if mesh.is_dc:
        (method := Disjunctive(mesh, options, clock.part(0.95 * clock.remaining_s))).run()
        bound = method.bound if method.is_exact else None
    else:
        with one_blas_thread():
            (method := Stepping(mesh, options, part)).run(_starts(mesh, options, part, earlier))
        bound = problem.least_cost
    if method.best is not None:
        return method.best, bound if bound is None or np.isfinite(bound) else problem.least_cost
    nearest = method.last or _strongest(mesh)
    rows = violation_table(mesh.violations(nearest, mesh.results(nearest)))
    if rows.empty:
        rows = violation_table(list(overspending(problem, nearest.owned)))
    detail = describe_violations(rows)
    if bound == np.inf:
        raise InfeasibleError(
            f"No plan meets all limits. The nearest plan found has:\n{detail}", rows
        )
    raise _none_found(clock, part.expired, rows)


def _none_found(clock: Clock, is_late: bool, rows: Any) -> PlanningError:
    detail = f"The nearest plan found still has:\n{describe_violations(rows)}"
    if is_late:
        return clock.out_of_time(detail)
    return InfeasibleError(f"No plan was found that meets all limits. {detail}", rows, proved=False)


def _starts(
    mesh: Mesh, options: Options, clock: Clock, earlier: Decisions | None
) -> Iterator[Decisions]:
    """A linearised flow cannot tell how to feed what is dark, but the DC model can."""
    problem = mesh.problem
    if earlier is not None:
        yield problem.idle(earlier.variant, earlier.owned)
    elif problem.branches.can_open.any():
        dc = Disjunctive(
            replace(mesh, is_dc=True),
            replace(options, gap=0.01),
            clock.part(_FOR_A_START * clock.remaining_s),
        )
        dc.run()
        yield from filter(None, [dc.best or dc.last])
    yield problem.as_today()
    yield _strongest(mesh)


def _strongest(mesh: Mesh) -> Decisions:
    """Every branch at its highest capacity."""
    problem = mesh.problem
    is_allowed = np.all(problem.is_allowed, axis=0).ravel()
    allowed = ([k for k in own if is_allowed[k]] for own in mesh.sensible)
    row = [max(own, key=problem.variants.capacity.__getitem__, default=NONE) for own in allowed]
    variant = np.tile(row, (len(problem.stages), 1))
    nothing = problem.nothing_bought(variant).owned
    return problem.idle(variant, problem.owned_for(variant, nothing))


def _margins(checked: Checked, spared: set[int]) -> Iterator[tuple[tuple[Any, int], float]]:
    """For each limit that pandapower finds broken, what makes our own flow find that too.

    A fault in a radial feeder that has no route is no longer ``spared``.
    """
    reading, plan = checked.reading, checked.decisions
    mesh = _mesh(reading, reading.problem)
    results, written_as = mesh.results(plan), reading.written_as(plan)
    rows = checked.validation.violations.to_dict("records")
    for x in (x for x in rows if x["kind"] == "outage_no_route"):
        spared -= {reading.problem.branches.of_element.get((x["element"], x["index"]))}
    if (outages := checked.outages) is not None:
        failed = outages[outages.status == "limits_broken"].drop(columns=["element", "index"])
        rows += failed.rename(columns=lambda x: x.removeprefix("limiting_")).to_dict("records")
    for x in rows:
        element, when = (x["element"], x["index"]), (x["stage"], str(x["level"]))
        place = mesh.place_of(x["kind"], written_as.get(element, element))
        ours = [y.excess for case, y in results.items() if reading.states.key(case.s) == when]
        if place is not None and ours:
            worst, error = max(y[place] for y in ours), abs(x["value"] - x["limit"])
            if x["kind"] == "overload":
                error *= (1 + worst) / x["value"]
            else:
                error *= abs(mesh.per_unit[0 if x["element"] == "bus" else 2])
                error /= 1 if x["element"] == "bus" else reading.base_mva
            yield (when, place), error - worst + _OVERSHOOT
