"""`plan_district`: search, check by AC power flow, tighten and repeat."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from ...core.clock import Clock, ProgressArgument
from ...core.errors import Fault, InfeasibleError, PlanningError
from ...core.study import Study
from ...inputs.profiles import Profiles
from ...inputs.rules import one_of, value_faults
from ...results.plan import Plan
from ...validation.verdict import describe_violations
from ..running import run
from .electrical import Checked, check
from .feeders import feeder_faults
from .inputs import DISTRICT_DEFAULTS, district_faults
from .methods import METHODS
from .problem import District
from .reading import Reading, has_network
from .search import SitingSearch
from .shortage import require_reach, shortage_error
from .tables import make_plan
from .tightening import tighten

# A rough search stops at this gap, and leaves this share of the time for repairs.
_ROUGH_GAP, _HELD_BACK = 0.01, 0.6
# A first guess at the seconds that an AC check and the result tables take: a fixed part, and parts
# per load and per scenario. The time that reading took is added twice, for the machine's speed.
_CHECK_S, _CHECK_S_PER_LOAD, _CHECK_S_PER_SCENARIO = 0.6, 0.002, 0.15
# Once a check has been timed, so many times its length are held back.
_CHECK_MARGIN = 1.5
_RESTRICTED = (
    "A cheaper siting broke limits of the network, so the plants' output was restricted. The lower "
    "bound does not know of the network."
)


def plan_district(
    net: pandapowerNet,
    coverage_km: float | None = None,
    *,
    method: str | None = None,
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
    profiles: Profiles | bool | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
    n_minus_1: bool | None = None,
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
    return run(STUDIES[0], locals())


def _solve(net: pandapowerNet, settings: dict[str, Any], clock: Clock) -> Plan:
    study = Reading(net, settings)
    require_reach(study, settings["require_all"])
    checked, notes = _search_and_check(study, clock)
    return make_plan(study, checked, clock, notes)


def _faults(net: pandapowerNet, given: Mapping[str, Any]) -> Iterator[Fault]:
    rules = {"method": one_of(*METHODS)}
    yield from value_faults("arguments", None, rules, {"method": given["method"]})
    yield from district_faults(net)
    yield from feeder_faults(net, given["feeder_catalogue"])


def _search_and_check(study: Reading, clock: Clock) -> tuple[Checked, list[str]]:
    """The best plan that passes the check, and notes on how it was found.

    On the user's network each search is first a rough one, for its plan may have to be repaired.
    """
    settings, own = study.settings, study.has_network

    def report(search: SitingSearch) -> None:
        clock.report(None if own or search.best is None else search.cost, search.bound or None)

    def start(district: District) -> SitingSearch:
        part = clock.part(clock.remaining_s)
        return SitingSearch(part, settings["solver"], settings["gap"], settings["seed"], district)

    # Only the search before any tightening has a bound worth reporting.
    search = replace(start(study.district), on_change=report)
    check_s = _CHECK_S + 2 * clock.elapsed_s + _CHECK_S_PER_LOAD * len(study.loads)
    check_s += _CHECK_S_PER_SCENARIO * len(study.scenarios)
    best, checked, rough = None, None, own
    notes: list[str] = []
    while True:
        search.gap = max(settings["gap"], _ROUGH_GAP if rough else 0.0)
        search.clock.reserve_s = max(check_s, _HELD_BACK * clock.remaining_s if rough else 0.0)
        METHODS[settings["method"]](search)
        search.gap, search.clock.reserve_s = settings["gap"], check_s
        if search.best is None:
            break
        if checked is None or search.best is not checked.site_of:
            began_s = clock.elapsed_s
            checked = check(study, search.best)
            check_s = _CHECK_S + _CHECK_MARGIN * (clock.elapsed_s - began_s)
            if best is None or checked.rank < best.rank:
                best, best_notes = checked, search.notes
        if checked.validation.ok:
            clock.report(cost=checked.cost)
            if search.over or not rough or clock.remaining_s < check_s:
                break
            rough = False
            continue
        assert best is not None
        # With a valid plan in hand, another is sought only if there is time to check it.
        with clock.reserving(check_s):
            tighter = tighten(study, search.district, checked, clock) if own else None
            if tighter is None or clock.expired:
                break
        search, rough, notes = start(tighter), True, [_RESTRICTED]
        search.offer(best.site_of)
    if best is None:
        if search.bound == math.inf:
            raise shortage_error(study, search)
        raise clock.out_of_time("Capacity within reach may be too tight.")
    if not best.validation.ok:
        raise _no_valid_plan(best, own, clock)
    return best, [*best_notes, *notes]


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


STUDIES = [
    Study("district", plan_district, _faults, _solve, DISTRICT_DEFAULTS, needs_source=has_network)
]
