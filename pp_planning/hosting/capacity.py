"""`hosting_capacity`: its arguments, and the stages and levels that it covers."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from ..grid.scenarios import scenario_net
from ..grid.steps import stage_profiles
from ..inputs.checks import limit_faults, warn_of_surprises
from ..inputs.demand import CURVES, LEVELS, STAGES, Level, demand_faults, read_levels, read_stages
from ..inputs.limits import Limits
from ..inputs.net_checks import net_faults, with_plain_types
from ..inputs.profiles import Profiles, filled, step_labels, warn_of_idle_profiles
from ..inputs.rules import number, one_of, value_faults
from ..inputs.schema import as_list, missing_rows
from ..inputs.settings import resolve_settings, setting_faults
from ..results.data import PlanData
from ..validation.any_net import scope_faults
from .search import Search

_ARGUMENTS = {
    "element": one_of("sgen", "load"),
    "power_factor": number("a number from -1 to 1, other than 0", lambda x: 0 < abs(x) <= 1),
}
_COLUMNS = ["p_mw", "kind", "element", "index", "stage", "level", "limit", "already_broken"]

Scenario = tuple[int | None, str | None, pandapowerNet, Profiles | None]


def hosting_capacity(
    net: pandapowerNet | PlanData,
    buses: int | Iterable[int] | None = None,
    element: str = "sgen",
    power_factor: float = 1.0,
    *,
    profiles: Profiles | None = None,
    run_control: bool = False,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
) -> pd.DataFrame:
    """The most that one new ``"sgen"`` or ``"load"`` may have at each bus, one bus at a time.

    It must fit in every stage and level of the net. With ``profiles``, their steps take the place
    of the levels. A plan may be given in place of the net, and brings its own time steps and
    ``run_control``. Below a ``power_factor`` of 1 the new element draws reactive power; with a
    negative one it supplies it.

    Returns a table by bus: ``p_mw``, and the ``kind``, ``element``, ``index``, ``stage``, ``level``
    and ``limit`` of what binds. ``already_broken`` tells that this limit is broken without it.
    """
    keywords = {
        "min_vm_pu": min_vm_pu,
        "max_vm_pu": max_vm_pu,
        "max_loading_percent": max_loading_percent,
    }
    plan = net if isinstance(net, PlanData) else None
    if plan is not None:
        keywords = {x: plan.settings.get(x) if y is None else y for x, y in keywords.items()}
        net = plan._solved[plan.stages[-1], plan.levels[0]]
        run_control = run_control or bool(plan.settings.get("run_control"))
    net = with_plain_types(net)
    chosen = list(net.bus.index[net.bus.in_service.eq(True)] if buses is None else as_list(buses))
    arguments = {"element": element, "power_factor": power_factor}
    message = "cannot be given with a plan; give them with one of its nets"
    raise_faults(
        chain(
            value_faults("arguments", None, _ARGUMENTS, arguments),
            [Fault("profiles", None, None, message)] * (plan is not None and profiles is not None),
            missing_rows(net, "bus", chosen),
            setting_faults(net, keywords),
            limit_faults(net, keywords),
            net_faults(net),
            *(table.faults(net) for table in (STAGES, LEVELS, CURVES)),
            demand_faults(net),
            scope_faults(net, profiles, run_control),
        )
    )
    warn_of_surprises(net, has_profiles=profiles is not None, run_control=run_control)
    warn_of_idle_profiles(net, profiles or {})
    limits = Limits.from_settings(resolve_settings(net, keywords))
    drawn = complex(1 if element == "load" else -1, math.tan(math.acos(power_factor)))
    index = pd.Index(dict.fromkeys(chosen), "int64", name="bus")
    rows: dict[int, dict[str, Any]] = {}
    for stage, level, scenario, series in _of_plan(plan) if plan else _of_net(net, profiles):
        search = Search(scenario, series, limits, element, drawn, run_control)
        labels = [level] if series is None else step_labels(series)
        for bus, row in search.capacities(index[index.isin(scenario.bus.index)]).items():
            step = row.pop("step")
            row |= {} if step is None else {"stage": stage, "level": labels[step]}
            rows[bus] = min(rows.get(bus, row), row, key=lambda x: x["p_mw"])
    table = pd.DataFrame([rows[bus] for bus in index], index, _COLUMNS, object)
    table = table.where(table.notna(), None)
    return table.astype({"p_mw": float, "limit": float, "already_broken": bool})


def _of_plan(plan: PlanData) -> Iterator[Scenario]:
    for (stage, level), net in plan._solved.items():
        yield stage, level, with_plain_types(net), None
    for stage, profiles in plan._profiles.items():
        yield stage, None, with_plain_types(plan._solved[stage, plan.levels[-1]]), profiles


def _of_net(net: pandapowerNet, profiles: Profiles | None) -> Iterator[Scenario]:
    has_stages, has_levels = (len(table.read(net)) > 0 for table in (STAGES, LEVELS))
    for stage in read_stages(net):
        year = stage.year if has_stages else None
        if profiles is None:
            for level in read_levels(net):
                yield (
                    year,
                    level.name if has_levels else None,
                    scenario_net(net, stage, level),
                    None,
                )
        else:
            staged = scenario_net(net, stage, Level())
            yield year, None, staged, stage_profiles(net, stage, filled(profiles))
