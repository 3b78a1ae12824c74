"""`plan_design`: checks, the chosen method, the AC loop, and the plan."""

import copy
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...core.clock import Clock, ProgressArgument
from ...core.errors import InfeasibleError, PlanningError
from ...core.study import Study
from ...inputs.limits import VOLTAGE_TOLERANCE_PU, Limits
from ...inputs.profiles import Profiles
from ...radial.options import Options
from ...results.edits import Edits
from ...results.plan import Plan
from ...validation.ac_loop import Nets, ac_loop
from ...validation.power_flow import loading_percent
from ...validation.verdict import Validation, describe_violations
from ..running import run
from . import writing
from .auto import design_auto
from .coverage import require_coverage
from .inputs import HYBRIDS, design_faults
from .notes import broken_today, caveats
from .pricing import CONVERGES_ABOVE_PU, Priced, Result
from .problem import Problem
from .published.exact import PublishedMethod, with_fallback
from .published.hybrids import Hybrid
from .reading import read_problem
from .search import Annealing

# Held back for the AC check and the result: these seconds and this share of the time that reading
# took, which tells the size of the net and the speed of the machine. Once, and again per scenario.
_RESERVE_S, _RESERVE_SHARE = 0.7, 0.2
_SCENARIO_S, _SCENARIO_SHARE = 0.15, 0.1
# The two power flows agree on a transformer's loading to within this share of its limit.
_SAME_LOADING = 1e-4
_CORRECTABLE = ("overload", "undervoltage", "overvoltage")


def plan_design(
    net: pandapowerNet,
    method: str | None = None,
    *,
    profiles: Profiles | bool | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
    n_minus_1: bool | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    solver: str | None = None,
    seed: int | None = None,
    progress: ProgressArgument = False,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    interest_rate: float | None = None,
    horizon_years: int | None = None,
    max_dg_share: float | None = None,
    emission_cost_per_t: float | None = None,
    grid_t_per_mwh: float | None = None,
) -> Plan:
    """Design a new radial MV and LV network at the least cost per year.

    ``net`` holds candidate lines and transformers, as the nets that `networks.from_points` and
    `networks.from_street_graph` make. The plan chooses the routes and conductors of both levels,
    the sites and sizes of the transformers, and any generators, which together give at most
    ``max_dg_share`` of the new load (by default 1). Lines and transformers that exist stay as they
    are, lend their spare capacity and keep their limits. The cost is what the design adds.

    ``method`` is ``"auto"``, or a published one: the exact models ``"node"`` and ``"split"``, or
    the cross-entropy heuristics ``"hybrid1"`` to ``"hybrid4"``. Whichever it is, the design passes
    AC power flow at every stage and load level, and `Plan.to_net` is the network as built.
    """
    return run(STUDIES[0], locals())


def _solve(net: pandapowerNet, settings: dict[str, Any], clock: Clock) -> Plan:
    problem = read_problem(net, settings)
    require_coverage(problem, net)
    clock.reserve_s = _RESERVE_S + _RESERVE_SHARE * clock.elapsed_s
    clock.reserve_s += (_SCENARIO_S + _SCENARIO_SHARE * clock.elapsed_s) * len(problem.scenarios)
    options = Options.from_settings(settings)
    result = _run(problem, options, clock)
    best, nets, validation, doubt = _confirm(net, problem, result, settings, clock)
    costs = writing.yearly_costs(problem, best.design, nets)
    bound = None if doubt else result.bound
    clock.report(sum(costs.values()), bound)
    notes = [f"No lower bound is given, because {doubt}."] if doubt else []
    edits = Edits.between(net, writing.decided_net(net, problem, best.design))
    network_cost = sum(costs.values()) - problem.demand_bill
    return Plan(
        study="design",
        costs=costs,
        lower_bound=bound,
        investments=writing.investments(net, problem, best.design),
        validation=validation,
        settings=settings,
        tables=writing.result_tables(problem, best.design, nets),
        values={"network_cost": network_cost, **result.values},
        notes=[*notes, *caveats(net, problem), *result.notes],
        _net=copy.deepcopy(net),
        _solved=nets,
        _edits={stage: edits for stage, _ in nets},
        runtime_s=clock.elapsed_s,
    )


def _run(problem: Problem, options: Options, clock: Clock) -> Result:
    if options.method == "auto":
        return design_auto(problem, options, clock)
    # With no sites to sample, every hybrid comes down to its model.
    is_hybrid = options.method in HYBRIDS and problem.trafo_sites
    return with_fallback(Hybrid if is_hybrid else PublishedMethod, problem, options, clock)


def _confirm(
    net: pandapowerNet, problem: Problem, result: Result, settings: Mapping[str, Any], clock: Clock
) -> tuple[Priced, Nets, Validation, str | None]:
    """The design once pandapower passes it, and any reason not to trust the bound.

    Raises an error if no valid design is at hand.
    """
    is_slow_to_check = clock.reserve_s > 2 * _RESERVE_S
    is_hopeless = is_slow_to_check or result.best.shortfall == math.inf
    if not result.best.valid and clock.expired and is_hopeless:
        raise clock.out_of_time()
    # From here on, time that is held back would be lost to the repairs.
    clock.reserve_s = 0.0
    limits, tightened = Limits.from_settings(settings), problem
    doubt: str | None = None

    def correct(failed: Priced, validation: Validation) -> Priced | None:
        """Our power flow passed what pandapower fails: keep further from those limits."""
        nonlocal tightened, doubt
        if not failed.valid:
            return None
        doubt = doubt or "pandapower rejected a design that this study's own power flow had passed"
        if clock.expired or not validation.violations.kind.isin(_CORRECTABLE).all():
            return None
        tightened = tightened.tightened(validation.violations)
        repaired = Annealing(tightened, settings["seed"], failed.design, clock).repair(clock)
        return repaired if repaired.valid else None

    best, nets, validation = ac_loop(
        result.best,
        lambda priced: writing.snapshot_nets(net, problem, priced.design),
        correct,
        limits,
        most_rounds=sys.maxsize,
    )
    doubt = doubt or _disagreement(problem, best, nets, limits)
    if validation.ok:
        return best, nets, validation, doubt
    closest = f"The closest design that was found:\n{describe_violations(validation.violations)}"
    closest += broken_today(net, problem, limits)
    if result.bound == math.inf and not doubt:
        raise InfeasibleError(f"No design can meet the limits. {closest}", validation.violations)
    if clock.expired:
        raise clock.out_of_time(closest)
    if not doubt:
        raise PlanningError(f"No valid design was found. {closest}")
    message = f"No valid design was found. That is no proof, because {doubt}. {closest}"
    raise InfeasibleError(message, validation.violations, proved=False)


def _disagreement(problem: Problem, priced: Priced, nets: Nets, limits: Limits) -> str | None:
    """Where the sweep and pandapower differ on a state that both have solved."""
    arcs, chosen = problem.arcs, list(priced.design.options)
    buses = problem.bus_index[arcs.head[chosen]]
    is_bus = buses >= 0
    # Transformers side by side have one rating here, and so no loadings of their own.
    is_trafo = arcs.is_trafo[chosen] & np.array([len(arcs.rows[x]) == 1 for x in chosen], bool)
    trafos = [arcs.rows[arc][0] for arc in np.array(chosen, int)[is_trafo]]
    rating = arcs.rating[chosen, list(priced.design.options.values())]
    for s, net in enumerate(nets.values()):
        vm = np.abs(priced.flow.voltage[:, s])
        if not net.converged or vm.min(initial=1.0) < CONVERGES_ABOVE_PU:
            continue
        percent = limits.loading(net, "trafo")[trafos]
        share = (priced.flow.end_current[:, s] / rating)[is_trafo]
        vm_error = net.res_bus.vm_pu[buses[is_bus]] - vm[is_bus]
        loading_error = (loading_percent(net, "trafo")[trafos] / percent - share)[percent < np.inf]
        for what, error, tolerance in (
            ("the voltage of bus", vm_error, VOLTAGE_TOLERANCE_PU),
            ("the loading of trafo", loading_error, _SAME_LOADING),
        ):
            if len(found := error.index[~(error.abs() <= tolerance)]):
                cause = "; see net.user_pf_options" if net.user_pf_options else ""
                where = f"{what} {found[0]}{cause}"
                return f"this study's own power flow and pandapower's differ on {where}"
    return None


STUDIES = [Study("design", plan_design, design_faults, _solve, {"max_dg_share": 1.0})]
