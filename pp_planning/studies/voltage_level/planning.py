"""`plan_voltage_level`."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock, ProgressArgument
from ...core.errors import (
    Fault,
    InfeasibleError,
    InputError,
    PlanningError,
    PlanningWarning,
    raise_faults,
)
from ...core.study import Study
from ...grid.unmodelled import unmodelled_faults
from ...inputs.candidates import HIGHEST_LV_KV
from ...inputs.demand import LEVELS, negative_price_faults
from ...inputs.profiles import Profiles
from ...inputs.rules import number
from ...inputs.schema import as_list, missing_rows
from ...inputs.snapshots import snapshot_net
from ...results.data import load_mw
from ...results.edits import Edits
from ...results.plan import Plan
from ...validation.power_flow import run_power_flow
from ...validation.topology import read_topology
from ..running import run
from . import notes
from .accounts import Accounts
from .area import HIGHEST_MV_KV, Area, find_area, find_sites, powers_mva
from .comparison import Alternative, comparison_tables
from .conversion import add_stations
from .inputs import VOLTAGE_LEVEL_DEFAULTS
from .insulation import insulation_faults
from .losses import demand_faults, price_losses
from .offer import Offer
from .sizing import size

_LEVEL = number(f"a voltage above {HIGHEST_LV_KV:g} kV", lambda kv: kv > HIGHEST_LV_KV)
_LIST_ARGUMENTS = ("levels_kv", "step_down", "area")
_USUAL_LEVELS_KV = (10.0, 20.0, 33.0)
# A smaller step up is not worth a conversion.
_LEAST_RISE = 1.25
# In sites and lines times operating states. Up to here, proving an optimum takes no longer than
# writing up a first plan, so each alternative is solved only once.
_SMALL_AREA = 20


def plan_voltage_level(
    net: pandapowerNet,
    levels_kv: float | Iterable[float] | None = None,
    *,
    step_down: int | Iterable[int] | None = None,
    area: int | Iterable[int] | None = None,
    keep_conductors: bool | None = None,
    add_transformers: bool | None = None,
    max_units: int | None = None,
    loss_cost_per_mwh: float | None = None,
    loss_factor: float | None = None,
    reinsulation_cost_per_km: float | None = None,
    accounting: str | None = None,
    interest_rate: float | None = None,
    horizon_years: int | None = None,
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
    """Renew an area at its present voltage, or convert it? The net is left unchanged.

    Returns the cheapest alternative's plan. ``plan.alternatives`` compares them all, and
    `alternative_net` gives the net of each. Keywords left at None take the value stored by
    `set_settings`, or else the default given here.

    Args:
        levels_kv: The levels to convert to. By default the upper level if that is MV, which
            needs no step-down; otherwise the next of 10, 20 and 33 kV.
        step_down: Transformers that feed the area. By default it is looked for.
        area: Buses of the area. All that lines and closed switches join to them belongs to it.
        keep_conductors: False. True replaces only the cables whose insulation demands it.
        add_transformers: True: loads and generators right at the area's buses stand for stations
            that the net leaves out, and get transformers.
        max_units: The most transformers at one site. By default as many as there are today or as
            its peak needs, and one more in a step-down substation.
        loss_cost_per_mwh: By default the load levels' prices or, if they have none, 80.
        loss_factor: 0.3: mean over peak load losses, for a net without load levels.
        reinsulation_cost_per_km: 0, for an overhead circuit that is not insulated for the level.
        accounting: ``"discounted"``, or ``"published"``: the investment plus one year's losses.
        interest_rate: 0.05.
        horizon_years: The years that count, from the first stage on. By default, all to come.
        min_vm_pu: With ``max_vm_pu`` and ``max_loading_percent``, overrides the net's limits.
        time_limit_s: 60, for all alternatives. The best so far is returned, as on Ctrl-C.
        gap: 0.001, as a fraction of each alternative's cost.
        solver: ``"highs"``, or any MILP solver that Pyomo finds.
        seed: 0.
        progress: True to print the best cost after each alternative, or a function to call.

    Warns:
        PlanningWarning: If an alternative has neither a plan nor a proof that it has none.

    Raises:
        InputError: With every fault of the input.
        InfeasibleError: If no alternative can meet the limits, with the reason for each.
        PlanningError: If the time runs out with no plan.
    """
    return run(STUDIES[0], locals())


def _lists(given: Mapping[str, Any]) -> list[list[Any] | None]:
    return [None if given[x] is None else as_list(given[x]) for x in _LIST_ARGUMENTS]


def alternative_net(plan: Plan, level_kv: float) -> pandapowerNet:
    """The solved net of the alternative at this level, at the last stage's highest load.

    One that cannot meet the limits has the largest equipment on offer, to show where it fails.
    """
    if not isinstance(plan, Plan) or plan.study != "voltage_level":
        raise InputError([Fault("plan", None, None, "must come from plan_voltage_level")])
    names = dict(zip(plan.alternatives.level_kv, plan.alternatives.alternative, strict=True))
    if not _LEVEL.accepts(level_kv) or level_kv not in names:
        message = f"the plan has {', '.join(f'{kv:g}' for kv in names)} kV, not {level_kv!r}"
        raise InputError([Fault("level_kv", None, None, message)])
    return copy.deepcopy(plan._other_nets[names[level_kv]])


def _faults(net: pandapowerNet, keywords: Mapping[str, Any]) -> Iterator[Fault]:
    levels_kv, step_down, area = _lists(keywords)
    for name, given in ("levels_kv", levels_kv), ("step_down", step_down), ("area", area):
        if given == []:
            yield Fault("arguments", None, name, "must not be empty")
    for kv in levels_kv or ():
        if not _LEVEL.accepts(kv):
            yield Fault("arguments", None, "levels_kv", _LEVEL.complaint(kv))
    yield from missing_rows(net, "trafo", step_down or ())
    yield from missing_rows(net, "bus", area or ())
    yield from demand_faults(net, keywords)
    yield from insulation_faults(net)
    yield from negative_price_faults(net) if keywords["loss_cost_per_mwh"] is None else ()
    yield from unmodelled_faults(net)


def _levels_kv(area: Area, asked: list[float] | None) -> list[float]:
    """The levels to convert to. The present one is always studied, so it is left out here."""
    upper = area.upper_kv or math.inf
    if asked is None:
        usual = [kv for kv in _USUAL_LEVELS_KV if _LEAST_RISE * area.kv <= kv]
        if not (asked := [upper] if upper <= HIGHEST_MV_KV else usual[:1]):
            message = f"is needed: there is no usual MV level above the area's {area.kv:g} kV"
            raise InputError([Fault("arguments", None, "levels_kv", message)])
    levels = (next((x for x in (area.kv, upper) if math.isclose(x, kv)), kv) for kv in asked)
    others = [float(kv) for kv in dict.fromkeys(levels) if kv != area.kv]
    raise_faults(
        Fault("arguments", None, "levels_kv", f"{kv:g} is above the upper level, {upper:g} kV")
        for kv in others
        if kv > upper
    )
    return others


def _solve(net: pandapowerNet, settings: dict[str, Any], clock: Clock) -> Plan:
    levels_kv, step_down, buses = _lists(settings)
    area = find_area(net, step_down, buses)
    settings["levels_kv"] = _levels_kv(area, levels_kv)
    settings["step_down"] = [int(index) for index in area.step_down]
    today = copy.deepcopy(net)
    assumed = price_losses(today, settings)
    supplied = read_topology(net).supplied_buses
    stations = add_stations(today, area, supplied) if settings["add_transformers"] else []
    accounts, powers = Accounts(today, settings), powers_mva(today)
    sites = find_sites(today, area, stations, powers)
    # The checks and copies so far take about as long as writing up the result will.
    clock.reserve_s = clock.elapsed_s
    offers = [Offer(today, area, sites, kv, settings) for kv in (area.kv, *settings["levels_kv"])]
    states = len(accounts.stages) * len(accounts.levels)
    is_small = (len(sites) + len(area.lines)) * states <= _SMALL_AREA

    def solve(offer: Offer, seconds: float, first_only: bool) -> Alternative:
        share = clock.part(seconds)
        share.reserve_s = clock.reserve_s
        try:
            sized = size(offer, accounts, powers, settings, share, first_only)
        except InputError:
            raise
        except PlanningError as error:
            return Alternative(offer, error=error, runtime_s=share.elapsed_s)
        clock.report(cost=sized.total_cost)
        return Alternative(offer, sized, runtime_s=share.elapsed_s)

    alternatives = _solve_all(offers, solve, clock, settings["gap"], is_small)
    best = min(alternatives, key=lambda x: x.cost)
    if best.sized is None:
        raise _no_alternative(alternatives)
    undecided = list(notes.undecided_notes(alternatives, best))
    for note in undecided:
        warnings.warn(note, PlanningWarning, stacklevel=4)
    remarks = [
        *undecided,
        *notes.outcome_notes(alternatives, best),
        *notes.area_notes(net, area, stations),
        *notes.transformer_notes(today, best),
        *notes.price_notes(net, {element for x in offers for element in x.illustrative}),
        *notes.insulation_notes(net, area, max(x.level_kv for x in offers), settings),
        *assumed,
    ]
    bounds = [x.lower_bound for x in alternatives]
    bound = None if None in bounds else min(x for x in bounds if x is not None)
    clock.report(bound=bound)
    next_cost = min((x.cost for x in alternatives if x is not best), default=math.inf)
    return Plan(
        study="voltage_level",
        costs=best.sized.costs,
        lower_bound=bound,
        investments=best.sized.investments,
        validation=best.sized.validation,
        settings=settings,
        tables=comparison_tables(alternatives, best, settings["gap"]),
        values={
            "alternative": best.offer.name,
            "level_kv": best.offer.level_kv,
            "saving": next_cost - best.cost if next_cost < math.inf else None,
        },
        notes=remarks,
        _net=copy.deepcopy(net),
        _solved=best.sized.solved,
        _edits={year: _edits(net, decided) for year, decided in best.sized.decided.items()},
        _other_nets={x.offer.name: _at_peak(x, accounts) for x in alternatives},
        runtime_s=clock.elapsed_s,
    )


def _solve_all(
    offers: list[Offer],
    solve: Callable[[Offer, float, bool], Alternative],
    clock: Clock,
    gap: float,
    is_small: bool,
) -> list[Alternative]:
    """Find a plan for every alternative, and only then spend time on improving them.

    ``solve`` takes an offer, its seconds, and whether to stop at the first valid plan.
    """
    found = [
        solve(offer, clock.remaining_s / (len(offers) - n), not is_small)
        for n, offer in enumerate(offers)
    ]
    for wanted in ("no plan found",), ("feasible",) * (not is_small):
        waiting = [n for n, x in enumerate(found) if x.status(gap) in wanted]
        for done, n in enumerate(waiting):
            old = found[n]
            # A solve starts afresh, so improving needs at least as long as the first plan did.
            needed_s = old.runtime_s if old.sized else 0.0
            if clock.remaining_s > needed_s:
                seconds = max(clock.remaining_s / (len(waiting) - done), needed_s)
                found[n] = old.merged(solve(old.offer, seconds, not (old.sized or is_small)))
    return found


def _at_peak(alternative: Alternative, accounts: Accounts) -> pandapowerNet:
    """The solved net at the last stage's highest load."""
    last = accounts.stages[-1]
    if sized := alternative.sized:
        return max((sized.solved[last.year, x.name] for x in accounts.levels), key=load_mw)
    strongest = alternative.offer.strongest()
    busiest = max((snapshot_net(strongest, last, x) for x in accounts.levels), key=load_mw)
    run_power_flow(busiest)
    return busiest


def _edits(net: pandapowerNet, decided: pandapowerNet) -> Edits:
    """The load levels and the price that were assumed are no decisions."""
    decided = copy.copy(decided)
    del decided[LEVELS.name]
    return Edits.between(net, decided)


def _no_alternative(alternatives: list[Alternative]) -> PlanningError:
    reasons = "\n".join(f"{x.offer.name}: {x.error}" for x in alternatives)
    errors = {x.offer.name: x.error for x in alternatives if isinstance(x.error, InfeasibleError)}
    if len(errors) < len(alternatives):
        return PlanningError(f"No alternative has a plan.\n{reasons}")
    tables = [error.violations.assign(alternative=name) for name, error in errors.items()]
    violations = pd.concat([x for x in tables if len(x)] or tables, ignore_index=True)
    proved = all(x.is_impossible for x in alternatives)
    verdict = "meets" if proved else "was found that meets"
    return InfeasibleError(f"No alternative {verdict} the limits.\n{reasons}", violations, proved)


STUDIES = [Study("voltage_level", plan_voltage_level, _faults, _solve, VOLTAGE_LEVEL_DEFAULTS)]
