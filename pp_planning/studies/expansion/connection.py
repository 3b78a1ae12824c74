"""`connection_study`: where a generator or load could connect, and at what cost."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from ...core.clock import Clock
from ...core.errors import Fault, InfeasibleError, raise_faults
from ...files import replacing_files
from ...files.sheets import write_csv_table
from ...grid.tables import blank_row, write_rows
from ...inputs.candidates import CATALOGUE, create_candidate_line
from ...inputs.catalogues import LINE_OPTIONS
from ...inputs.demand import LEVELS, UNSCALED, read_levels, set_level_power
from ...inputs.net_checks import require_tables
from ...inputs.optional_columns import adding_rows
from ...inputs.rules import NAME, NOT_NEGATIVE, POSITIVE, number, one_of, optional, value_faults
from ...inputs.schema import missing_rows
from ...inputs.security import LINE_FAILURES, set_failure_rate
from ...inputs.settings import resolve_settings, setting_faults
from ...radial.checks.voltage_change import VoltageChange
from ...radial.given import Given
from ...radial.options import Options
from ...results.plan import Plan
from ..running import run, with_defaults
from .planning import STUDIES, expand, plan_expansion, planner_of

_ARGUMENTS = {
    "p_mw": POSITIVE,
    "element": one_of("sgen", "load"),
    "max_voltage_rise": optional(number("in pu, such as 0.02 for 2 %", lambda x: 0 < x < 0.5)),
    "power_factor": number("a number from -1 to 1, other than 0", lambda x: 0 < abs(x) <= 1),
    "catalogue": optional(NAME),
}
_COLUMNS = ["rank", "length_km", "line_type", "connection_cost", "reinforcement_cost", "total_cost"]
# The steps without a gain after which a search ends: of the plan without the request, and of one
# that starts from that.
_MOST_IDLE = 4, 2
# A plan may take this many times its even share of the time that is left.
_SHARE = 1.5
# An inverter's fault current, over its rated one.
_FAULT_FACTOR = 1.2


@dataclass(frozen=True, repr=False, eq=False)
class ConnectionStudy:
    """What `connection_study` found."""

    points: pd.DataFrame
    """By bus, the cheapest first, with undiscounted costs. ``connection_cost`` is the new line with
    its switchgear and project, and ``reinforcement_cost`` all else that the plan spends beyond the
    one without the request. Where no plan was found both are infinite, and ``remark`` says why."""
    plans: dict[int, Plan]
    """By bus."""
    without: Plan

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write ``points.csv``, and the projects of each plan as ``projects.csv``."""
        plans = {"without": self.without} | {str(bus): x for bus, x in self.plans.items()}
        projects = [x.projects.assign(point=name) for name, x in plans.items()]
        with replacing_files(folder := Path(folder).expanduser(), "connection") as draft:
            write_csv_table(draft / "points.csv", self.points.reset_index())
            write_csv_table(
                draft / "projects.csv", pd.concat([x for x in projects if len(x)] or projects)
            )
        return folder

    def __repr__(self) -> str:
        table = self.points.dropna(axis=1, how="all").round(dict.fromkeys(_COLUMNS[3:], 0))
        return table.to_string(na_rep="", max_colwidth=60)


def connection_study(
    net: pp.pandapowerNet,
    p_mw: float,
    points: Mapping[int, float],
    element: str = "sgen",
    max_voltage_rise: float | None = None,
    *,
    power_factor: float = 1.0,
    catalogue: str | None = None,
    **keywords: Any,
) -> ConnectionStudy:
    """Rank the points at which an ``"sgen"`` or ``"load"`` could connect. The net stays as is.

    It is there from the first stage on, and does not grow. It has ``p_mw`` in every time step, and
    in the load level with the most of its kind. Other keywords are those of `plan_expansion`.

    Args:
        points: For each bus, the km of new line to it. With 0 the request is at that bus.
        max_voltage_rise: In pu, how far it may move any voltage, up or down.
        power_factor: Below 1 it draws reactive power; with a negative one it supplies it.
        catalogue: Of the new line. By default the commonest one of the lines at that voltage.
    """
    given = {name: x for name, x in locals().items() if name in _ARGUMENTS}
    arguments = with_defaults(plan_expansion, keywords)
    require_tables(net)
    limit = {"time_limit_s": arguments["time_limit_s"]}
    raise_faults(
        [
            *value_faults("arguments", None, _ARGUMENTS, given),
            *_point_faults(net, points, catalogue),
            *setting_faults(net, limit),
        ]
    )
    clock, points = Clock(resolve_settings(net, limit)["time_limit_s"]), dict(points)

    def planned(study: pp.pandapowerNet, left: int, start: Plan | None = None, **more: Any) -> Plan:
        def solve(*first: Any) -> Plan:
            options: Options = replace(first[-1], proves=False, most_idle=_MOST_IDLE[bool(start)])
            return planner_of(study, first[2])(
                *first[:-1], options, start and Given.of_plan(start._leading), **more
            )

        own = {"net": study, "time_limit_s": max(clock.remaining_s * min(_SHARE / left, 1), 1e-3)}
        with clock.paused():
            plan = run(replace(STUDIES[0], solve=partial(expand, solve=solve)), arguments | own)
        clock.time_limit_s -= plan.runtime_s
        return plan

    without, plans, rows = planned(net, len(points) + 1), {}, dict[int, dict[str, Any]]()
    for n, (bus, km) in enumerate(points.items()):
        study, line, index = _with_request(net, bus, km, element, p_mw, power_factor, catalogue)
        further = [VoltageChange(element, index, max_voltage_rise)] if max_voltage_rise else []
        rows[bus] = {"length_km": km, **dict.fromkeys(_COLUMNS[3:], math.inf)}
        try:
            plan = plans[bus] = planned(study, len(points) - n, without, further=further)
        except InfeasibleError as error:
            rows[bus]["remark"] = " ".join(" ".join(str(error).splitlines()[:2]).split())
            continue
        own = plan.investments[
            (plan.investments.element == "line") & (plan.investments["index"] == line)
        ]
        connection = own.cost.sum() + len(own) * (plan.settings["project_cost"] or 0.0)
        total = plan.spending.total.sum() - without.spending.total.sum()
        rows[bus] |= {"line_type": next(iter(own.option), None), "connection_cost": connection}
        rows[bus] |= {"reinforcement_cost": round(total - connection, 6), "total_cost": total}
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="bus"), [*_COLUMNS, "remark"])
    table = table.sort_values("total_cost", kind="stable").assign(rank=range(1, len(table) + 1))
    return ConnectionStudy(table, plans, without)


def _point_faults(net: pp.pandapowerNet, points: Any, catalogue: Any) -> Iterator[Fault]:
    if not (isinstance(points, Mapping | pd.Series) and len(points)):
        yield Fault("arguments", None, "points", "must map buses to km, such as {12: 0.8}")
        return
    yield from (faults := list(missing_rows(net, "bus", dict(points))))
    for bus, km in () if faults else points.items():
        if not NOT_NEGATIVE.accepts(km):
            yield Fault("points", bus, None, NOT_NEGATIVE.complaint(km))
        elif km and (name := catalogue or _usual_catalogue(net, bus)) not in set(
            LINE_OPTIONS.read(net).catalogue
        ):
            cause = (
                f"there is no line catalogue {name!r}" if name else "its voltage has none to go by"
            )
            yield Fault("points", bus, "catalogue", f"the new line needs one, and {cause}")


def _usual_catalogue(net: pp.pandapowerNet, bus: int) -> str | None:
    named, known = CATALOGUE.read(net, "line"), LINE_OPTIONS.read(net).catalogue.unique()
    named = named[net.line.from_bus[named.index].map(net.bus.vn_kv) == net.bus.vn_kv[bus]]
    return named.mode()[0] if len(named) else known[0] if len(known) == 1 else None


def _with_request(
    net: pp.pandapowerNet,
    bus: int,
    km: float,
    element: str,
    p_mw: float,
    power_factor: float,
    catalogue: str | None,
) -> tuple[pp.pandapowerNet, int | None, int]:
    """A copy with the request, and the indices of its line and of itself.

    The line has a switch at the point alone, so that its own fault counts as the customer's.
    """
    net, line, site = copy.deepcopy(net), None, bus
    if km:
        site = int(net.bus.index.max()) + 1
        kept = net.bus.loc[bus].filter(regex="^(vn_kv|zone|geo|m.._vm_pu)$").to_dict()
        write_rows(
            net, "bus", {site: blank_row(net.bus) | kept | {"name": "request", "in_service": True}}
        )
        line = create_candidate_line(
            net, bus, site, km, catalogue or _usual_catalogue(net, bus) or "", name="connection"
        )
        with adding_rows(net, "switch"):
            pp.create_switch(net, bus, line, "l", type="CB")
        if "endtemp_degree" in net.line:
            net.line.loc[line, "endtemp_degree"] = net.line.endtemp_degree.max()
        if LINE_FAILURES.name in net.line:
            set_failure_rate(net, "line", line, 0.0, 0.0)
    q_mvar = p_mw * math.tan(math.acos(power_factor)) * (1 if element == "load" else -1)
    with adding_rows(net, element):
        if element == "load":
            (index,) = pp.create_loads(net, [site], p_mw, q_mvar, name="request")
        else:
            rating = {"sn_mva": p_mw / abs(power_factor), "k": _FAULT_FACTOR}
            (index,) = pp.create_sgens(net, [site], p_mw, q_mvar, name="request", **rating)
    UNSCALED.write(net, element, index, True)
    shares = {x.name: getattr(x, f"{element}_scaling") for x in read_levels(net)}
    for level, share in shares.items() if len(LEVELS.read(net)) and any(shares.values()) else ():
        set_level_power(net, element, index, level, p_mw * share / max(shares.values()))
    return net, line, int(index)
