"""The one way in which every study runs: check, clock, solve, confirm, notes."""

import copy
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import chain
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.clock import Clock
from ..core.errors import Fault, InputError, PlanningError, raise_faults
from ..core.study import Study
from ..inputs.checks import check_study, listed, warn_of_surprises
from ..inputs.net_checks import with_plain_types
from ..inputs.profiles import warn_of_idle_profiles
from ..inputs.scenarios import SCENARIOS
from ..inputs.schema import SETTINGS_KEY
from ..inputs.scope import Scope, read_scope
from ..inputs.settings import SETTINGS, resolve_settings, setting_faults, stored_settings
from ..inputs.spelling import suggestion
from ..radial.measures.usual import alternatives_on_offer
from ..results.plan import Plan
from ..solvers.linear import require_solver
from ..validation.inspection import scope_faults
from ..validation.verdict import describe_violations
from .whole_scope import solve_and_check

INTERRUPTED = "The search was interrupted; this is the best plan that it had found."


def run(study: Study, arguments: Mapping[str, Any]) -> Plan:
    """``arguments`` are the ``locals()`` of the study's public function."""
    given = {name: _rereadable(x) for name, x in arguments.items()}
    with Clock(math.inf, given.pop("progress", False)) as clock:
        net = with_plain_types(given.pop("net"))
        keywords = {name: x for name, x in given.items() if name in SETTINGS}
        scope, faults = _scope_and_faults(study, net, given, keywords)
        settings = given | check_study(
            net, keywords, faults, defaults=study.defaults, needs_source=study.needs_source(net)
        )
        clock.time_limit_s = settings.get("time_limit_s", math.inf)
        if study.is_linear:
            require_solver(settings["solver"])
        surprises = warn_of_surprises(net, 4)
        warn_of_idle_profiles(net, scope.profiles or {}, 4)
        if study.plans_for_scope:
            plan = study.solve(net, settings | vars(scope), clock)
        else:
            plan = solve_and_check(study, net, settings, scope, clock)
        if not plan.validation.ok and not study.may_be_invalid(plan.settings):
            detail = describe_violations(plan.validation.violations)
            raise PlanningError(f"pandapower does not confirm the plan that was found:\n{detail}")
        plan.notes += [*[INTERRUPTED] * clock.interrupted, *surprises]
        if not study.weighs_alternatives and (offers := alternatives_on_offer(net)):
            plan.notes.append(f"On offer, but weighed by plan_expansion only: {listed(offers)}.")
        if len(SCENARIOS.read(net)) and not plan._futures:
            plan.notes.append("The scenarios are left aside; plan_expansion plans for them.")
        for own in plan._futures.values():
            own.study, own.notes = study.name, list(dict.fromkeys([*own.notes, *plan.notes]))
        plan.study, plan.runtime_s = study.name, clock.elapsed_s
    return plan


def _scope_and_faults(
    study: Study, net: pandapowerNet, given: Mapping[str, Any], keywords: Mapping[str, Any]
) -> tuple[Scope, Iterable[Fault]]:
    """So that all faults come in one error, a setting that is at fault is taken as not given."""
    wrong = {fault.column for fault in setting_faults(net, keywords)}
    net = copy.copy(net)
    net[SETTINGS_KEY] = {k: x for k, x in stored_settings(net).items() if k not in wrong}
    sound = {name: None if name in wrong else x for name, x in keywords.items()}
    try:
        scope, faults = read_scope(net, sound), []
    except InputError as error:
        scope, faults = Scope(), error.faults
    settings = {**given, **resolve_settings(net, sound, study.defaults), **vars(scope)}
    return scope, chain(
        faults, scope_faults(net, scope, study.plans_for_scope), study.faults(net, settings)
    )


def _rereadable(value: Any) -> Any:
    is_series = isinstance(value, Iterable) and getattr(value, "ndim", 1) == 1
    return list(value) if is_series and not isinstance(value, str | Mapping | pd.Series) else value


def with_defaults(
    function: Callable[..., Any], keywords: Mapping[str, Any], without: Collection[str] = ()
) -> dict[str, Any]:
    """All arguments of a study's public function, for one that takes its keywords too."""
    known = {name: x.default for name, x in inspect.signature(function).parameters.items()}
    allowed = [x for x in list(known)[1:] if x not in without]
    raise_faults(
        Fault("arguments", None, name, f"no such keyword{suggestion(name, allowed)}")
        for name in keywords
        if name not in allowed
    )
    return known | dict(keywords)
