"""`plan_expansion` and `plan_reconfiguration`."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...clock import Clock, ProgressArgument
from ...engine.expand import expand
from ...engine.options import Options
from ...errors import Fault, InputError
from ...grid.freedom import Freedom
from ...grid.reading import unmodelled_faults
from ...inputs.candidates import CATALOGUE, candidates
from ...inputs.checks import check_study, warn_of_surprises
from ...inputs.demand import LEVELS, read_levels
from ...inputs.net_checks import net_faults, with_plain_types
from ...inputs.rules import FLAG, WHOLE, Rule, one_of, optional, value_faults
from ...inputs.schema import as_list, missing_rows
from ...inputs.taps import has_tap_changer
from ...modelling.hook import Hook
from ...results.plan import Plan
from .notes import net_notes

_CALLABLE = optional(Rule("object", "a function", callable))
_ARGUMENTS = {
    "reconfigure": FLAG,
    "curtail": FLAG,
    "physics": one_of("ac", "published"),
    "method": one_of("auto", "milp"),
    "radiality": one_of("subtour", "flow"),
    "constraints": _CALLABLE,
}


def plan_expansion(
    net: pandapowerNet,
    reconfigure: bool = True,
    switchable: str | Iterable[int] = "switches",
    physics: str = "ac",
    *,
    taps: bool | Iterable[int] = False,
    curtail: bool = True,
    method: str = "auto",
    radiality: str = "subtour",
    constraints: Hook | None = None,
    interest_rate: float | None = None,
    horizon_years: int | None = None,
    budget: float | None = None,
    max_dg_share: float | None = None,
    emission_cost_per_t: float | None = None,
    grid_t_per_mwh: float | None = None,
    curtailment_cost_per_mwh: float | None = None,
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

    Args:
        reconfigure: Whether lines may be opened and closed, in each stage.
        switchable: Which: ``"switches"`` (lines that have one), ``"all"``, or line indices.
        physics: ``"ac"``, or the lossless ``"published"``, whose plans may fail the AC check.
        taps: Whether taps may be set, once per stage; or the indices of the transformers.
        curtail: Whether sgens with a price for it (see `allow_curtailment`) may be turned down.
        method: ``"auto"``, a search with a proof beside it, or ``"milp"``, the model in one piece.
        radiality: How the MILP forbids islands: ``"subtour"`` or ``"flow"``.
        constraints: Called with each Pyomo model before it is solved, to add constraints on its
            ``bought``, ``owned``, ``spending``, ``line_closed`` and ``output_mw``.
        interest_rate: 0.05.
        horizon_years: The years that count, from the first stage on. By default, all to come.
        budget: For every stage, in place of its own.
        max_dg_share: The most that new generators may give, as a share of each level's demand.
        emission_cost_per_t: 0. ``grid_t_per_mwh``, also 0, is the emissions of the grid's energy.
        curtailment_cost_per_mwh: The price for every existing sgen that has none of its own.
        min_vm_pu: With ``max_vm_pu`` and ``max_loading_percent``, overrides the net's limits.
        time_limit_s: 60, for the whole call. The best plan so far is returned, as on Ctrl-C.
        gap: 0.0001. The search ends once no plan can be cheaper by more than this fraction.
        solver: ``"highs"``, or any MILP solver that Pyomo finds.
        seed: 0. A run that the time limit does not end gives the same plan for the same seed.
        progress: True to print cost, bound and time, or a function to call with a `Progress`.

    Raises:
        InputError: With every fault of the input.
        InfeasibleError: With the limits that cannot be met.
        PlanningError: If the time runs out with no plan.
    """
    keywords = {
        "interest_rate": interest_rate,
        "horizon_years": horizon_years,
        "budget": budget,
        "max_dg_share": max_dg_share,
        "emission_cost_per_t": emission_cost_per_t,
        "grid_t_per_mwh": grid_t_per_mwh,
        "curtailment_cost_per_mwh": curtailment_cost_per_mwh,
        "min_vm_pu": min_vm_pu,
        "max_vm_pu": max_vm_pu,
        "max_loading_percent": max_loading_percent,
        "time_limit_s": time_limit_s,
        "gap": gap,
        "solver": solver,
        "seed": seed,
    }
    arguments = {
        "reconfigure": reconfigure,
        "curtail": curtail,
        "physics": physics,
        "method": method,
        "radiality": radiality,
        "constraints": constraints,
    }
    return _plan(net, keywords, arguments, switchable, taps, progress, invest=True)


def plan_reconfiguration(
    net: pandapowerNet,
    switchable: str | Iterable[int] = "switches",
    *,
    loss_cost_per_mwh: float | None = None,
    method: str = "auto",
    radiality: str = "subtour",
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
    keywords = {
        "loss_cost_per_mwh": loss_cost_per_mwh,
        "min_vm_pu": min_vm_pu,
        "max_vm_pu": max_vm_pu,
        "max_loading_percent": max_loading_percent,
        "time_limit_s": time_limit_s,
        "gap": gap,
        "solver": solver,
        "seed": seed,
    }
    arguments = {
        "method": method,
        "radiality": radiality,
        "constraints": constraints,
    }
    plan = _plan(net, keywords, arguments, switchable, False, progress, invest=False)
    plan.study = "reconfiguration"
    price = plan.settings["loss_cost_per_mwh"]
    plan.values["losses_mwh_per_year"] = plan.total_cost / price / len(plan.stages)
    if any(len(CATALOGUE.read(net, element)) for element in CATALOGUE.elements):
        plan.notes.append("Candidates and upgrades are not considered; plan_expansion does that.")
    return plan


def _plan(
    net: pandapowerNet,
    keywords: dict[str, Any],
    arguments: dict[str, Any],
    switchable: Any,
    taps: Any,
    progress: ProgressArgument,
    invest: bool,
) -> Plan:
    with Clock(np.inf, progress) as clock:
        net = with_plain_types(net)
        switchable = switchable if isinstance(switchable, str) else as_list(switchable)
        taps = bool(taps) if FLAG.accepts(taps) else as_list(taps)
        faults = chain(
            value_faults("arguments", None, _ARGUMENTS, arguments),
            _choice_faults(net, switchable, taps),
            unmodelled_faults(net),
            net_faults(net, may_close=_spare_lines(net, switchable)),
        )
        settings = check_study(net, keywords, faults) | arguments
        clock.time_limit_s = settings["time_limit_s"]
        notes = warn_of_surprises(net)
        if not invest and not any(level.hours for level in read_levels(net)):
            raise InputError([Fault(LEVELS.name, None, "hours", "losses need a level that lasts")])
        if not invest:
            settings["loss_cost_per_mwh"] = settings["loss_cost_per_mwh"] or _mean_price(net) or 1.0
        freedom = Freedom(
            invest=invest,
            switchable=_switchable(net, switchable)
            if settings.get("reconfigure", True)
            else frozenset(),
            taps=frozenset(net.trafo.index if taps is True else taps or ()),
            curtail=settings.get("curtail", False),
        )
        chosen = {
            x: settings[x]
            for x in ("gap", "solver", "seed", "method", "radiality", "physics")
            if x in settings
        }
        options = Options(**chosen, hook=settings.pop("constraints"))
        plan = expand(
            net, settings | {"switchable": switchable, "taps": taps}, clock, freedom, options
        )
        plan.notes += [*notes, *net_notes(net, freedom, plan, clock)]
        return plan


def _choice_faults(net: pandapowerNet, switchable: Any, taps: Any) -> Iterator[Fault]:
    for name, value, element, words in (
        ("switchable", switchable, "line", ("switches", "all")),
        ("taps", taps, "trafo", (True, False)),
    ):
        if isinstance(value, list) and all(map(WHOLE.accepts, value)):
            yield from missing_rows(net, element, value)
        elif isinstance(value, list) or value not in words:
            message = f"must be {words[0]!r}, {words[1]!r} or indices of {element}s"
            yield Fault("arguments", None, name, message)
    for index in filter(WHOLE.accepts, taps) if isinstance(taps, list) else ():
        if index in net.trafo.index and not has_tap_changer(net.trafo.loc[index]):
            message = "this, tap_side or tap_neutral is empty or unknown, so the tap has no effect"
            yield Fault("trafo", index, "tap_changer_type", message)


def _spare_lines(net: pandapowerNet, switchable: Any) -> list[int]:
    """The lines that may be closed even if they are out of service."""
    return (
        switchable if isinstance(switchable, list) else list(net.line.index) * (switchable == "all")
    )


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
