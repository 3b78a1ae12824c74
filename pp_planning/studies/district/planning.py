"""`plan_district`: search, check by AC power flow, tighten and repeat."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from pandapower import pandapowerNet

from ...clock import Clock, ProgressArgument
from ...errors import Fault, InfeasibleError, PlanningError
from ...inputs.checks import check_study, warn_of_surprises
from ...inputs.district import DISTRICT_DEFAULTS, district_faults
from ...inputs.rules import one_of, value_faults
from ...inputs.schema import require_net
from ...inputs.settings import stored_settings
from ...modelling.solver import require_solver
from ...results.plan import INTERRUPTED, Plan
from ...validation.verdict import describe_violations
from .electrical import Checked, check
from .feeders import feeder_faults
from .methods import METHODS, find_any_plan
from .reading import Study, has_network, read_study
from .search import Search
from .shortage import require_reach, shortage_error
from .tables import make_plan
from .tightening import tighten

_MOST_ROUNDS = 30
# A rough search stops at this gap, and leaves this share of the time for repairs.
_ROUGH_GAP = 0.01
_HELD_BACK = 0.7


def plan_district(
    net: pandapowerNet,
    coverage_km: float | None = None,
    *,
    method: str = "auto",
    require_all: bool | None = None,
    distances: str | None = None,
    geodata_unit: str | None = None,
    full_load_hours: float | None = None,
    electricity_loss_per_km: float | None = None,
    heat_loss_per_km: float | None = None,
    cooling_loss_per_km: float | None = None,
    electricity_cost_per_mwh_km: float | None = None,
    heat_cost_per_mwh_km: float | None = None,
    cooling_cost_per_mwh_km: float | None = None,
    feeder_catalogue: str | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    solver: str | None = None,
    seed: int | None = None,
    progress: ProgressArgument = False,
) -> Plan:
    """Site and size co- and trigeneration plants, and assign each load's demands to them.

    Each demand for electricity, heat or cooling goes whole to one plant within ``coverage_km``
    (by default any distance), at the least cost of plants and transport. A load with no site in
    reach is left out and listed, or with ``require_all`` refused. Electricity is checked by AC
    power flow; heat and cooling are an energy balance, not a hydraulic calculation.

    ``method`` is ``"auto"``, ``"milp"`` or ``"genetic"``. ``distances`` is ``"table"``,
    ``"geodata"``, ``"lines"`` or ``"auto"``, the first of these that the net has. A keyword left at
    None takes the value stored by `set_settings`, or else the default in docs/district.md.

    The plan's tables are ``plants``, ``assignments``, ``capacity_use``, ``out_of_reach`` and
    ``feeders``. Raises `InfeasibleError` if there is too little capacity within reach, or if no
    siting is found that passes the AC check.
    """
    keywords = {k: v for k, v in locals().items() if k not in ("net", "method", "progress")}
    with Clock(math.inf, progress) as clock:
        require_net(net)
        settings = check_study(
            net,
            keywords,
            _faults(net, method, feeder_catalogue),
            defaults=DISTRICT_DEFAULTS,
            needs_source=has_network(net),
        )
        clock.time_limit_s = settings["time_limit_s"]
        require_solver(settings["solver"])
        notes = warn_of_surprises(net)
        study = read_study(net, settings | {"method": method})
        require_reach(study, settings["require_all"])
        checked, rounds = _search_and_check(study, clock)
        if clock.interrupted:
            notes.append(INTERRUPTED)
        if rounds:
            notes.append(
                "A cheaper siting broke limits of the network, so the plants' output was "
                "restricted. The lower bound does not know of the network."
            )
        return make_plan(study, checked, clock, notes)


def _faults(net: pandapowerNet, method: Any, catalogue: Any) -> Iterator[Fault]:
    yield from value_faults("arguments", None, {"method": one_of(*METHODS)}, {"method": method})
    yield from district_faults(net)
    yield from feeder_faults(net, catalogue or stored_settings(net).get("feeder_catalogue"))


def _search_and_check(study: Study, clock: Clock) -> tuple[Checked, int]:
    """The best plan that passes the check, and how often the problem had to be tightened.

    On the user's network each search is first a rough one, for its plan may have to be repaired.
    """
    settings, own = study.settings, has_network(study.net)
    start = partial(Search, clock, settings["solver"], settings["gap"], settings["seed"])
    # Only the search before any tightening has a bound worth reporting.
    search = start(study.district, partial(_report, with_cost=not own))
    # Until a check has been timed, guess from how long it took to read the net.
    check_s = 0.6 + 2 * clock.elapsed_s + 0.004 * len(study.loads) + 0.15 * len(study.scenarios)
    best, rounds, rough = None, 0, own
    while True:
        search.gap = max(settings["gap"], _ROUGH_GAP if rough else 0.0)
        _reserve(clock, check_s, _HELD_BACK if rough else 0.0)
        METHODS[settings["method"]](search)
        search.gap = settings["gap"]
        _reserve(clock, check_s)
        if search.best is not None:
            began_s = clock.elapsed_s
            checked = check(study, search.best)
            check_s = 0.5 + 1.5 * (clock.elapsed_s - began_s)
            best = checked if best is None else min(best, checked, key=lambda x: x.rank)
            if checked.validation.ok:
                clock.report(cost=checked.cost)
            elif own and rounds < _MOST_ROUNDS:
                if (tighter := tighten(study, search.district, checked, clock)) is None:
                    break
                search, rounds, rough = start(tighter), rounds + 1, True
                search.offer(best.site_of)
                continue
        if search.over or not rough:
            break
        rough = False
    if best is None:
        _reserve(clock, 0.0)
        raise _no_plan(study, search)
    if not best.validation.ok:
        raise _no_valid_plan(best, own, clock)
    return best, rounds


def _reserve(clock: Clock, check_s: float, share: float = 0.0) -> None:
    """Hold back the time for one check, and a share of the rest."""
    clock.reserve_s = min(check_s, clock.time_limit_s / 2)
    clock.reserve_s += share * clock.remaining_s


def _report(search: Search, with_cost: bool) -> None:
    cost = search.cost if with_cost and search.best is not None else None
    search.clock.report(cost, search.bound or None)


def _no_valid_plan(nearest: Checked, on_own_network: bool, clock: Clock) -> PlanningError:
    violations = nearest.validation.violations
    detail = f"The nearest siting breaks these limits:\n{describe_violations(violations)}"
    if clock.expired:
        return clock.out_of_time(detail)
    advice = (
        "Offer other sites, or reinforce the network first."
        if on_own_network
        else "Plants are sized by yearly energy: check electricity_mwh against each load's peak "
        "power, and that the feeder cables suit the voltage and the distances."
    )
    message = f"No siting was found that passes the AC check. {detail}\n{advice}"
    return InfeasibleError(message, violations, proved=False)


def _no_plan(study: Study, search: Search) -> PlanningError:
    if study.settings["method"] == "genetic" and not search.over:
        find_any_plan(search)
        if search.best is not None:
            return PlanningError(
                "The genetic algorithm met no plan within the capacities, though there is one. "
                "Use method='auto', or another seed."
            )
    if search.bound == math.inf:
        return shortage_error(study, search)
    return search.clock.out_of_time("Capacity within reach may be too tight.")
