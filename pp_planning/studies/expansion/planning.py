"""`plan_expansion` and `plan_reconfiguration`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...core.clock import Clock, ProgressArgument
from ...core.errors import Fault, InputError, raise_faults
from ...core.study import Study
from ...grid.unmodelled import unmodelled_faults
from ...inputs.candidates import CATALOGUE, CURTAILMENT_COST, candidates
from ...inputs.demand import LEVELS, read_levels
from ...inputs.net_checks import net_faults
from ...inputs.profiles import Profiles
from ...inputs.rules import FLAG, Rule, one_of, optional, value_faults
from ...inputs.scenarios import SCENARIOS
from ...inputs.schema import as_list, missing_rows
from ...inputs.set_points import FOLLOWS
from ...inputs.taps import has_tap_changer
from ...meshed.planning import plan_meshed
from ...radial.checks.reliability import weighs_reliability
from ...radial.given import Given
from ...radial.measures.usual import usual_measures
from ...radial.model.hook import Hook
from ...radial.options import Options
from ...radial.planning import plan_radial
from ...radial.scenarios import plan_scenarios
from ...results.plan import Plan
from ..running import run
from .inputs import MIN_POWER_FACTOR
from .notes import net_notes, scope_notes
from .reinforcement import allow_reinforcement
from .scope import runs_control, scope_faults, stated_prices

_ARGUMENTS = {
    "method": one_of("auto", "milp"),
    "constraints": optional(Rule("object", "a function", callable)),
}
_DEFAULTS = {
    "reconfigure": True,
    "curtail": True,
    "taps": False,
    "risk": "expected",
    "physics": "ac",
    "radial": True,
    "radiality": "subtour",
}


def plan_expansion(
    net: pandapowerNet,
    reconfigure: bool | None = None,
    switchable: str | Iterable[int] | None = None,
    physics: str | None = None,
    *,
    radial: bool | None = None,
    profiles: Profiles | bool | None = None,
    price_per_mwh: float | pd.Series | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
    n_minus_1: bool | None = None,
    ens_cost_per_mwh: float | None = None,
    max_saidi_h: float | None = None,
    switching_h: float | None = None,
    taps: bool | Iterable[int] | None = None,
    curtail: bool | None = None,
    method: str | None = None,
    radiality: str | None = None,
    constraints: Hook | None = None,
    interest_rate: float | None = None,
    horizon_years: int | None = None,
    budget: float | None = None,
    project_cost: float | None = None,
    switching_cost: float | None = None,
    common_until: int | None = None,
    risk: str | None = None,
    max_dg_share: float | None = None,
    emission_cost_per_t: float | None = None,
    grid_t_per_mwh: float | None = None,
    curtailment_cost_per_mwh: float | None = None,
    loss_cost_per_mwh: float | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    solver: str | None = None,
    seed: int | None = None,
    progress: ProgressArgument = False,
) -> Plan:
    """What to build, where and when, at least cost. The net is left unchanged.

    Keywords left at None take the value stored by `set_settings`, or else the default given here.
    ``profiles``, ``run_control``, ``unbalanced`` and ``n_minus_1`` go by the net, as in `validate`.

    Args:
        reconfigure: True. Whether lines may be opened and closed, in each stage.
        switchable: Which: ``"switches"`` (those that have one), or else ``"all"`` or line indices.
        physics: ``"ac"``, or the lossless ``"published"``, whose plans may fail the AC check. For a
            meshed net, ``"dc"`` takes the place of that.
        radial: True. With False the net runs meshed: nothing is opened, and what is bought closes.
        profiles: Tables by time step, as `validate` takes them. The plan then holds in every step.
        price_per_mwh: Of the grid's energy with ``profiles``: one value, or one for each step. By
            default the mean price of the net's load levels.
        run_control: Whether the net's controllers act. They do if any regulator is on offer.
        unbalanced: Whether each phase and the voltage unbalance must hold too.
        n_minus_1: Whether the plan must meet the rule of `set_outage_rule` after any one fault.
        ens_cost_per_mwh: The price of energy not supplied. It needs `set_failure_rate`.
        max_saidi_h: The most SAIDI in any stage.
        switching_h: 1. The hours that it takes to isolate a fault and switch supply back.
        taps: False. Whether taps may be set, once per stage; or the indices of the transformers.
        curtail: True. Whether sgens with a price for it (`allow_curtailment`) may be turned down.
        method: ``"auto"``, a search with a proof beside it, or ``"milp"``, the model in one piece.
        radiality: How the MILP forbids islands: ``"subtour"`` or ``"flow"``.
        constraints: Called with each Pyomo model before it is solved, to add constraints on its
            ``bought``, ``owned``, ``spending``, ``line_closed`` and ``output_mw``.
        interest_rate: 0.05.
        horizon_years: The years that count, from the first stage on. By default, all to come.
        budget: For every stage, in place of its own.
        project_cost: 0. Paid once for each project of `Plan.projects`, out of its stage's budget.
        switching_cost: 0. Paid once for each open point that moves, in each stage.
        common_until: The last year whose purchases all scenarios share. By default the first stage.
        risk: What is minimised over them: the ``"expected"`` cost, or the largest ``"regret"``.
        max_dg_share: The most that new generators may give, as a share of each level's demand.
        emission_cost_per_t: 0. ``grid_t_per_mwh``, also 0, is the emissions of the grid's energy.
        curtailment_cost_per_mwh: The price for every existing sgen that has none of its own.
        loss_cost_per_mwh: The price of losses, in place of that of the grid's energy.
        min_vm_pu: With ``max_vm_pu`` and ``max_loading_percent``, overrides the net's limits.
        time_limit_s: 60, for the whole call. The best plan so far is returned, as on Ctrl-C.
        gap: 0.0001. The search ends once no plan can be cheaper by more than this fraction.
        solver: ``"highs"``, or any MILP solver that Pyomo finds.
        seed: 0. A run that the clock does not end gives the same plan for the same seed.
        progress: True to print cost, bound and time, or a function to call with a `Progress`.

    Raises:
        InputError: With every fault of the input.
        InfeasibleError: With the limits that cannot be met.
        PlanningError: If the time runs out with no plan.
    """
    return run(STUDIES[0], locals())


def plan_reconfiguration(
    net: pandapowerNet,
    switchable: str | Iterable[int] | None = None,
    *,
    profiles: Profiles | bool | None = None,
    price_per_mwh: float | pd.Series | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
    ens_cost_per_mwh: float | None = None,
    max_saidi_h: float | None = None,
    switching_h: float | None = None,
    loss_cost_per_mwh: float | None = None,
    method: str | None = None,
    radiality: str | None = None,
    constraints: Hook | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    solver: str | None = None,
    seed: int | None = None,
    progress: ProgressArgument = False,
) -> Plan:
    """The radial switch state with the least losses over the load levels, within the limits.

    Nothing is bought, and each stage gets a state of its own. The cost is a year's losses at
    ``loss_cost_per_mwh``: by default the levels' mean price or, if they have none, 1, so that it
    reads as MWh. The other arguments are those of `plan_expansion`.
    """
    return run(STUDIES[1], locals())


def expand(
    net: pandapowerNet,
    settings: dict[str, Any],
    clock: Clock,
    invest: bool = True,
    given: Given | None = None,
    solve: Callable[..., Plan] | None = None,
) -> Plan:
    """What ``given`` switches or taps is allowed too."""
    switchable, taps = _choices(settings)
    is_radial = settings.get("radial", True)
    settings |= {} if is_radial else {"reconfigure": False}
    lines = _switchable(net, switchable) if settings.get("reconfigure", True) else frozenset()
    trafos = set(net.trafo.index if taps is True else taps or ())
    if given:
        raise_faults(missing_rows(net, "line", given.lines))
        lines, trafos = lines | given.lines, trafos | {x for _, x in given.taps}
    net = _free_of_set_points(net, settings) if invest else net
    settings |= _in_force(net, settings, invest)
    standby = is_radial and (settings.get("n_minus_1", False) or weighs_reliability(settings))
    measures = usual_measures(
        invest, lines, sorted(trafos), settings.get("curtail", False), invest, standby
    )
    options = Options.from_settings(settings, hook=settings.pop("constraints"))
    settings |= {"switchable": switchable, "taps": taps}
    solve = solve or planner_of(net, settings)
    plan = solve(net, measures, settings, clock, options)
    plan.notes += [*net_notes(net, plan, invest), *scope_notes(net, settings)]
    if options.hook:
        plan.notes.append("It keeps constraints of your own, so a plan without them may cost less.")
    if not invest and not lines:
        plan.notes.append(
            "No line can be switched. Pass switchable='all' if the net has no line switches."
        )
    return plan


def planner_of(net: pandapowerNet, settings: Mapping[str, Any]) -> Callable[..., Plan]:
    if not settings.get("radial", True):
        return plan_meshed
    return plan_scenarios if len(SCENARIOS.read(net)) else plan_radial


def _reconfigure(net: pandapowerNet, settings: dict[str, Any], clock: Clock) -> Plan:
    if settings["profiles"] is None and not any(level.hours for level in read_levels(net)):
        raise InputError([Fault(LEVELS.name, None, "hours", "losses need a level that lasts")])
    price = settings["loss_cost_per_mwh"] = (
        settings["loss_cost_per_mwh"] or max(float(np.mean(_prices(net, settings))), 0.0) or 1.0
    )
    plan = expand(net, settings | {"losses_only": True}, clock, invest=False)
    plan.values["losses_mwh_per_year"] = plan.costs["losses"] / price / len(plan.stages)
    if any(len(CATALOGUE.read(net, element)) for element in CATALOGUE.elements):
        plan.notes.append("Candidates and upgrades are not considered; plan_expansion does that.")
    return plan


def _prices(net: pandapowerNet, given: Mapping[str, Any]) -> Any:
    prices = stated_prices(net, given)
    return _mean_price(net) if prices is None else np.asarray(prices, float)


def _in_force(net: pandapowerNet, settings: Mapping[str, Any], invest: bool) -> dict[str, Any]:
    found = {"run_control": runs_control(net, settings, invest)}
    tables = {key: x.astype(float) for key, x in (settings["profiles"] or {}).items()}
    return found | {"profiles": tables or None, "price_per_mwh": _prices(net, settings)}


def _free_of_set_points(net: pandapowerNet, settings: Mapping[str, Any]) -> pandapowerNet:
    """What an earlier plan has curtailed or regulated is this plan's to set anew."""
    if FOLLOWS.name in net.sgen:
        is_free = net.sgen.index.isin(MIN_POWER_FACTOR.read(net, "sgen").index)
        if settings["curtail"]:
            is_free |= net.sgen.index.isin(CURTAILMENT_COST.read(net, "sgen").index)
        net["sgen"] = net.sgen.assign(**{FOLLOWS.name: net.sgen[FOLLOWS.name].mask(is_free, None)})
    return net


def _choices(given: Mapping[str, Any]) -> tuple[Any, Any]:
    """``switchable`` and ``taps``, each as a word or a list."""
    switchable, taps = given["switchable"], given.get("taps", False)
    return (
        switchable if isinstance(switchable, str) else as_list(switchable),
        bool(taps) if FLAG.accepts(taps) else as_list(taps),
    )


def _faults(net: pandapowerNet, given: Mapping[str, Any]) -> Iterator[Fault]:
    switchable, taps = _choices(given)
    yield from value_faults("arguments", None, _ARGUMENTS, {x: given[x] for x in _ARGUMENTS})
    yield from _choice_faults(net, switchable, taps)
    yield from unmodelled_faults(net)
    yield from scope_faults(net, given, invest="physics" in given)
    if switchable != "switches":
        yield from net_faults(net, may_close=net.line.index if switchable == "all" else switchable)


def _choice_faults(net: pandapowerNet, switchable: Any, taps: Any) -> Iterator[Fault]:
    for element, chosen in ("line", switchable), ("trafo", taps):
        yield from missing_rows(net, element, chosen) if isinstance(chosen, list) else ()
    for index in taps if isinstance(taps, list) else ():
        if index in net.trafo.index and not has_tap_changer(net.trafo.loc[index]):
            message = "this, tap_side or tap_neutral is empty or unknown, so the tap has no effect"
            yield Fault("trafo", index, "tap_changer_type", message)


def _switchable(net: pandapowerNet, switchable: str | list[int]) -> frozenset[int]:
    if switchable == "all":
        return frozenset(net.line.index)
    if switchable == "switches":
        exists = net.line.in_service | net.line.index.isin(candidates(net, "line"))
        has_switch = net.line.index.isin(net.switch.element[net.switch.et == "l"])
        return frozenset(net.line.index[exists & has_switch])
    return frozenset(map(int, switchable))


def _mean_price(net: pandapowerNet) -> float:
    levels = read_levels(net)
    hours = sum(level.hours for level in levels)
    return sum(level.hours * level.price_per_mwh for level in levels) / hours if hours else 0.0


STUDIES = [
    Study(
        "expansion",
        plan_expansion,
        _faults,
        expand,
        _DEFAULTS,
        weighs_alternatives=True,
        may_be_invalid=lambda settings: settings["physics"] != "ac",
        plans_for_scope=True,
        shortcuts={"reinforcement": allow_reinforcement},
    ),
    Study(
        "reconfiguration",
        plan_reconfiguration,
        _faults,
        _reconfigure,
        _DEFAULTS,
        invests=False,
        plans_for_scope=True,
    ),
]
