"""`plan_design`: checks, the chosen method, the AC loop, and the plan."""

import copy
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from pandapower import pandapowerNet

from ...clock import Clock, ProgressArgument
from ...engine.ac_loop import Nets, ac_loop
from ...engine.options import Options
from ...errors import InfeasibleError
from ...inputs.checks import check_study, warn_of_surprises
from ...inputs.design import HYBRIDS, POWER_SIGNS, design_faults
from ...inputs.limits import Limits
from ...modelling.solver import require_solver
from ...results.edits import Edits
from ...results.plan import Plan
from ...validation.verdict import Validation, describe_violations
from . import writing
from .auto import design_auto
from .coverage import require_coverage
from .pricing import Priced
from .problem import Problem
from .published.exact import design_exactly
from .published.hybrids import Hybrid
from .reading import read_problem
from .result import Result
from .search import Search

_RESERVE_S, _RESERVE_S_PER_SCENARIO = 0.7, 0.15


def plan_design(
    net: pandapowerNet,
    method: str = "auto",
    *,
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

    All lines and transformers of ``net`` are candidates, as in the nets that
    `networks.from_points` and `networks.from_street_graph` make. The plan chooses the routes and
    conductors of both levels, the sites and sizes of the transformers, and any generators, which
    together give at most ``max_dg_share`` of the load (by default 1).

    ``method`` is ``"auto"``, or a published one: the exact models ``"node"`` and ``"split"``, or
    the cross-entropy heuristics ``"hybrid1"`` to ``"hybrid4"``. Whichever it is, the design passes
    AC power flow at every stage and load level, and `Plan.to_net` is the new network alone.
    """
    keywords = {k: v for k, v in locals().items() if k not in ("net", "method", "progress")}
    with Clock(math.inf, progress) as clock:
        faults = design_faults(net, method)
        settings = check_study(net, keywords, faults, defaults={"max_dg_share": 1.0})
        require_solver(settings["solver"])
        clock.time_limit_s = settings["time_limit_s"]
        notes = warn_of_surprises(net)
        problem = read_problem(net, settings)
        require_coverage(problem, _demand_by_bus(net))
        # Writing the nets and running pandapower on them takes longer where reading did.
        reserve_s = _RESERVE_S + _RESERVE_S_PER_SCENARIO * len(problem.scenarios)
        clock.reserve_s = min(reserve_s + clock.elapsed_s / 2, clock.time_limit_s / 2)
        options = Options(settings["gap"], settings["solver"], settings["seed"], method)
        result = _run(problem, options, clock)
        best, nets, validation = _confirm(net, problem, result, settings, clock)
        costs = writing.yearly_costs(problem, best.design, nets)
        clock.report(sum(costs.values()), result.bound)
        edits = Edits.between(net, writing.decided_net(net, problem, best.design))
        network_cost = sum(costs.values()) - problem.demand_bill
        return Plan(
            study="design",
            costs=costs,
            lower_bound=result.bound,
            investments=writing.investments(net, problem, best.design),
            validation=validation,
            settings=settings | {"method": method},
            tables=dict(writing.result_tables(problem, best.design, nets)),
            values={"network_cost": network_cost, **result.values},
            notes=[*notes, *_caveats(problem), *result.notes],
            _net=copy.deepcopy(net),
            _solved=nets,
            _edits={stage: edits for stage, _ in nets},
            runtime_s=clock.elapsed_s,
        )


def _run(problem: Problem, options: Options, clock: Clock) -> Result:
    if options.method == "auto":
        return design_auto(problem, options, clock)
    if options.method not in HYBRIDS:
        return design_exactly(options.method, problem, options, clock)
    if not problem.trafo_sites:
        # With no sites to sample, every hybrid comes down to its model.
        return design_exactly("split", problem, options, clock)
    return Hybrid(HYBRIDS.index(options.method) + 1, problem, options, clock).run()


def _confirm(
    net: pandapowerNet, problem: Problem, result: Result, settings: Mapping[str, Any], clock: Clock
) -> tuple[Priced, Nets, Validation]:
    """The design once pandapower agrees with it. Raises an error if no valid one is at hand."""

    def correct(failed: Priced, validation: Validation) -> Priced | None:
        """Our power flow passed what pandapower fails: keep further from those limits."""
        nonlocal problem
        if not failed.valid:
            return None
        problem = problem.tightened(validation.violations)
        clock.reserve_s /= 2
        repaired = Search(problem, settings["seed"], failed.design).repair(clock)
        return repaired if repaired.valid else None

    best, nets, validation = ac_loop(
        result.best,
        lambda priced: writing.scenario_nets(net, problem, priced.design),
        correct,
        Limits.from_settings(settings),
    )
    if validation.ok:
        return best, nets, validation
    closest = f"The closest design that was found:\n{describe_violations(validation.violations)}"
    if result.bound == math.inf:
        raise InfeasibleError(f"No design can meet the limits. {closest}", validation.violations)
    raise clock.out_of_time(closest)


def _demand_by_bus(net: pandapowerNet) -> dict[int, list[tuple[str, int]]]:
    found: dict[int, list[tuple[str, int]]] = {}
    for element in POWER_SIGNS:
        for index, bus in net[element].bus[net[element].in_service].items():
            found.setdefault(bus, []).append((element, index))
    return found


def _caveats(problem: Problem) -> list[str]:
    notes = ["Costs are per year. network_cost leaves out the energy that the loads use."]
    if not problem.price.any():
        notes.append("No load level has a price for energy, so losses cost nothing.")
    ends = Counter(zip(problem.arcs.tail.tolist(), problem.arcs.head.tolist(), strict=True))
    if max(ends.values(), default=0) > 1:
        notes.append("Of candidates between the same two buses, a design builds one at most.")
    return notes
