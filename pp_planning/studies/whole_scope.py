"""Profiles, controllers, phases and outages for the studies whose models know none of them."""

import copy
from typing import Any

from pandapower import pandapowerNet

from ..core.clock import Clock
from ..core.errors import Fault, InfeasibleError, InputError
from ..core.study import Study
from ..inputs.copies import working_copy
from ..inputs.demand import LEVELS, create_load_levels, set_level_power
from ..inputs.profiles import (
    LEVEL_KEYS,
    Profiles,
    create_load_levels_from_profiles,
    step_hours,
    step_labels,
)
from ..inputs.scope import SCOPE, Scope
from ..results.plan import Plan
from ..validation.any_net import validate
from ..validation.verdict import describe_violations

# The most periods that a dispatch is made for: a week of hours.
_MOST_PERIODS = 168


def solve_and_check(
    study: Study, net: pandapowerNet, settings: dict[str, Any], scope: Scope, clock: Clock
) -> Plan:
    """The study's plan, with the verdict of `validate` on the net that it leaves."""
    settings = settings | {x: bool(y) for x, y in vars(scope).items() if x in settings}
    levelled = _with_levels(net, scope.profiles, study.invests) if scope.profiles else net
    plan = study.solve(levelled, settings, clock)
    profiles = scope.profiles if study.invests and levelled is not net else None
    is_wider = profiles or scope.run_control or scope.unbalanced or scope.n_minus_1
    if not (is_wider and plan.validation.ok and study.needs_source(net)):
        return plan
    plan.apply(applied := copy.deepcopy(levelled))
    limits = {x: plan.settings.get(x) for x in ("min_vm_pu", "max_vm_pu", "max_loading_percent")}
    keywords: dict[str, Any] = vars(scope) | limits | {"profiles": profiles or False}
    validation = validate(applied, **keywords, require_radial=False)
    if not validation.ok and not study.may_be_invalid(plan.settings):
        off = ", ".join(f"{x}=False" for x in SCOPE if getattr(scope, x))
        raise InfeasibleError(
            f"The {study.name} found does not hold in all that the net says. {validation.covers}\n"
            f"{describe_violations(validation.violations)}\n"
            f"Tighten the limits, or plan with {off} and let plan_expansion mend the result.",
            validation.violations,
            proved=False,
        )
    plan.validation = plan.validation.widened_by(validation)
    return plan


def _with_levels(net: pandapowerNet, profiles: Profiles, is_typical: bool) -> pandapowerNet:
    """Typical and extreme levels for a study that builds, and else a period for each step."""
    powers = {key: table for key, table in profiles.items() if key in LEVEL_KEYS}
    labels = step_labels(profiles)
    if len(LEVELS.read(net)):
        raise _refusal("cannot be given to this study beside the net's load levels")
    if not powers or (not is_typical and len(powers) < len(profiles)):
        raise _refusal("this study takes those of p_mw and q_mvar only")
    net = working_copy(net)
    if is_typical:
        create_load_levels_from_profiles(net, powers)
        return net
    if len(labels) > _MOST_PERIODS:
        raise _refusal(
            f"have {len(labels):,} steps, and a dispatch takes {_MOST_PERIODS}; give a part"
        )
    is_timed = labels.dtype.kind in "Mm"
    create_load_levels(net, labels.map(str), step_hours(profiles) if is_timed else 1.0)
    for element in dict.fromkeys(x for x, _ in powers):
        p_mw, q_mvar = (powers.get((element, x), labels.to_frame()[[]]) for x in ("p_mw", "q_mvar"))
        rows = net[element].loc[p_mw.columns.union(q_mvar.columns)]
        for label in labels:
            p, q = (
                given.loc[label].reindex(rows.index).fillna(rows[x]) if x in rows else None
                for x, given in (("p_mw", p_mw), ("q_mvar", q_mvar))
            )
            set_level_power(net, element, rows.index, str(label), p, q)  # type: ignore[arg-type]
    return net


def _refusal(message: str) -> InputError:
    return InputError([Fault("profiles", None, None, f"{message}. profiles=False goes without")])
