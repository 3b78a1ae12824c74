"""The one way in which every study runs: check, clock, solve, confirm, notes."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..core.clock import Clock
from ..core.errors import PlanningError
from ..core.study import Study
from ..inputs.checks import check_study, listed, warn_of_surprises
from ..inputs.flexibility import alternatives_on_offer
from ..inputs.net_checks import with_plain_types
from ..inputs.settings import SETTINGS
from ..results.plan import Plan
from ..solvers.linear import require_solver
from ..validation.verdict import describe_violations

INTERRUPTED = "The search was interrupted; this is the best plan that it had found."


def run(study: Study, arguments: Mapping[str, Any]) -> Plan:
    """``arguments`` are the ``locals()`` of the study's public function."""
    given = {name: _rereadable(x) for name, x in arguments.items()}
    with Clock(math.inf, given.pop("progress", False)) as clock:
        net = with_plain_types(given.pop("net"))
        keywords = {name: x for name, x in given.items() if name in SETTINGS}
        faults, needs_source = study.faults(net, given), study.needs_source(net)
        settings = check_study(
            net, keywords, faults, defaults=study.defaults, needs_source=needs_source
        )
        clock.time_limit_s = settings.get("time_limit_s", math.inf)
        if study.is_linear:
            require_solver(settings["solver"])
        surprises = warn_of_surprises(net, 4, **study.scope(net, given))
        plan = study.solve(net, given | settings, clock)
        if not plan.validation.ok and not study.may_be_invalid(plan.settings):
            detail = describe_violations(plan.validation.violations)
            raise PlanningError(f"pandapower does not confirm the plan that was found:\n{detail}")
        plan.notes += [*[INTERRUPTED] * clock.interrupted, *surprises]
        if not study.weighs_alternatives and (offers := alternatives_on_offer(net)):
            plan.notes.append(f"On offer, but weighed by plan_expansion only: {listed(offers)}.")
        plan.study, plan.runtime_s = study.name, clock.elapsed_s
    return plan


def _rereadable(value: Any) -> Any:
    is_series = isinstance(value, Iterable) and getattr(value, "ndim", 1) == 1
    return list(value) if is_series and not isinstance(value, str | Mapping | pd.Series) else value
