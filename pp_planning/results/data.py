"""What a plan holds. Its pictures, report and files are made from this alone."""

import copy
from collections.abc import Container
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import pandas as pd
from pandapower import pandapowerNet

from ..core.clock import relative_gap
from ..core.errors import Fault, InputError
from ..inputs.demand import STAGES, read_stages
from ..inputs.limits import Limits
from ..inputs.profiles import write_step
from ..inputs.schema import as_list, require_net
from ..inputs.scope import flow_of
from ..inputs.security import read_outage_rule
from ..inputs.set_points import as_of_year, drop_set_points
from ..inputs.settings import set_settings
from ..inputs.snapshots import STEPS, snapshot_net
from ..validation.outage_table import outage_net
from ..validation.outages import OutageCheck, check_outages
from ..validation.validate import validate_nets
from ..validation.verdict import Validation
from .applied import keep_set_points
from .edits import Edits
from .places import with_substations
from .purchases import described, project_table, quantity_table

INVESTMENT_COLUMNS = ["stage", "element", "index", "option", "cost"]
# The model and the power flow that prices a plan agree only so far.
_ROUNDING = 1e-6


def investment_table(rows: list[dict[str, Any]], extra: tuple[str, ...] = ()) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*INVESTMENT_COLUMNS, *extra])
    table = table.astype({"stage": int, "index": int, "cost": float})
    return table.sort_values(["stage", "element", "index"], ignore_index=True)


@dataclass(kw_only=True, repr=False, eq=False)
class PlanData:
    study: str
    costs: dict[str, float]
    """The parts of `total_cost`, from the decisions and their power flows."""
    lower_bound: float | None
    """No valid plan costs less. None if no bound is known."""
    investments: pd.DataFrame
    """A row per purchase: ``stage``, ``element``, ``index``, ``option``, undiscounted ``cost``.

    The study's own columns follow, and then ``name``, ``buses``, ``length_km`` and ``project``.
    """
    validation: Validation
    settings: dict[str, Any]
    """Every setting and argument that was in force."""
    runtime_s: float
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """Assumptions and caveats to read with the result."""
    _net: pandapowerNet
    """A copy of the net that the study was given."""
    _solved: dict[tuple[int, str], pandapowerNet]
    """The solved net of every (stage, level), in order."""
    _edits: dict[int, Edits]
    """For each stage, all decisions up to it."""
    _other_nets: dict[str, pandapowerNet] = field(default_factory=dict)
    """Further nets that a study keeps, by name."""
    _profiles: dict[int, dict[tuple[str, str], pd.DataFrame]] = field(default_factory=dict)
    """By stage, if the plan was made for profiles."""
    _given_profiles: dict[int, dict[tuple[str, str], pd.DataFrame]] = field(default_factory=dict)
    """The same without the plan's set points."""

    _futures: dict[str, Any] = field(default_factory=dict)
    """Each scenario's own plan. The nets above are then those of the one that spends most."""

    def __post_init__(self) -> None:
        self.investments = described(self.investments, self._final_net)
        if "outages" in self.tables:
            self.validation = self.validation.with_outages(self.tables["outages"])
        if "short_circuits" in self.tables:
            self.validation = self.validation.with_short_circuits()
        if self.lower_bound is not None and self.lower_bound > self.total_cost:
            # A bound that a real plan undercuts is no bound.
            excess = self.lower_bound - self.total_cost
            close = excess <= _ROUNDING * max(abs(self.total_cost), 1.0)
            self.lower_bound = self.total_cost if close else None

    def __getattr__(self, name: str) -> Any:
        for group in ("tables", "values"):
            if name in self.__dict__.get(group, ()):
                return self.__dict__[group][name]
        raise AttributeError(f"This plan has no {name!r}.")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables, *self.values]

    @property
    def total_cost(self) -> float:
        return float(sum(self.costs.values()))

    @property
    def gap(self) -> float | None:
        """``(total_cost − lower_bound) / total_cost``."""
        return relative_gap(self.total_cost, self.lower_bound)

    @property
    def status(self) -> str:
        """``"optimal"`` if proved within the gap asked for, else ``"feasible"``.

        A given plan that breaks a limit is ``"invalid"``.
        """
        if self.lower_bound is None and not self.validation.ok:
            return "invalid"
        proved = self.gap is not None and self.gap <= (self.settings.get("gap") or 0.0) + _ROUNDING
        return "optimal" if proved else "feasible"

    @property
    def projects(self) -> pd.DataFrame:
        """A row per project: the purchases of one stage that adjoin, such as a cable route.

        Its ``cost`` is that of its purchases and ``project_cost``.
        """
        each = self.settings.get("project_cost") if "projects" in self.costs else 0.0
        if not self._futures:
            return project_table(self.investments, self._final_net, each or 0.0)
        tables = [
            project_table(x, self._futures.get(name, self)._final_net, each or 0.0).assign(
                scenario=name or None
            )
            for name, x in self.investments.groupby(
                self.investments.scenario.fillna(""), sort=False
            )
        ]
        return (
            pd.concat(tables, ignore_index=True)
            if tables
            else self._leading.projects.assign(scenario=None)
        )

    @property
    def spending(self) -> pd.DataFrame:
        """By stage, undiscounted: for ``purchases``, ``projects`` and ``switching``, and in all.

        With scenarios it is what can be expected.
        """
        if self._futures:
            pairs = zip(self.tables["scenarios"].probability, self._futures.values(), strict=True)
            return sum(share * plan.spending for share, plan in pairs)
        switching = self.tables.get("switching", pd.DataFrame()).reindex(columns=["stage", "cost"])
        parts = {"purchases": self.investments, "projects": self.projects, "switching": switching}
        table = pd.DataFrame({name: x.groupby("stage").cost.sum() for name, x in parts.items()})
        table = table.reindex(pd.Index(self.stages, name="stage")).astype(float).fillna(0.0)
        table["projects"] = (table.projects - table.purchases).round(6)
        return table.assign(total=table.sum(axis=1))

    @property
    def bill_of_quantities(self) -> pd.DataFrame:
        """For each stage and type, the km of circuit or the units to order, and their cost."""
        if not self._futures or self.investments.empty:
            return quantity_table(self.investments, self._final_net)
        groups = self.investments.groupby(self.investments.scenario.fillna(""), sort=False)
        tables = [quantity_table(x, self._futures.get(name, self)._final_net) for name, x in groups]
        return pd.concat(tables, ignore_index=True)

    def in_scenario(self, name: str) -> Self:
        """What is bought and switched in one scenario, as a plan of its own."""
        return self._futures[chosen("scenario", name, list(self._futures))]

    @property
    def _weight(self) -> tuple[float, float]:
        return self.investments.cost.sum(), max(map(load_mw, self._solved.values()))

    @property
    def _leading(self) -> Self:
        return max(self._futures.values(), key=lambda x: x._weight, default=self)

    @property
    def _final_net(self) -> pandapowerNet:
        """A net of the last stage, in which all that is bought has its place."""
        return with_substations(next(reversed(self._solved.values()), self._net), self._net)

    @property
    def stages(self) -> list[int]:
        return list(dict.fromkeys(stage for stage, _ in self._solved))

    @property
    def levels(self) -> list[str]:
        return list(dict.fromkeys(level for _, level in self._solved))

    def to_net(
        self,
        stage: int | None = None,
        level: str | None = None,
        outage: tuple[str, int] | None = None,
        scenario: str | None = None,
    ) -> pandapowerNet:
        """A plain, solved net. By default that of the last stage, at its highest load.

        With profiles, ``level`` may be the label of any time step, and the default is a step too.
        With ``outage``, such as ``("line", 12)``, the net once that fault is isolated and supply
        is switched back. The default ``scenario`` is the one that spends most.
        """
        if self._futures or scenario is not None:
            own = self._leading if scenario is None else self.in_scenario(scenario)
            return own.to_net(stage, level, outage)
        stage = chosen("stage", stage, self.stages)
        steps = self._step_positions if self._profiles else {}
        level = self._busiest_level(stage, steps) if level is None else level
        level = str(level) if str(level) in steps else level
        if steps and level not in self.levels:
            net = self._step_net(stage, level)
        else:
            net = copy.deepcopy(self._solved[stage, chosen("level", level, self.levels)])
        return net if outage is None else self._after(net, stage, level, outage)

    def _step_net(self, year: int, label: str) -> pandapowerNet:
        """Of a time step that the plan has not kept as a net."""
        if label not in self._step_positions:
            first, *_, last = [*self._step_positions] * 2
            message = f"the plan has {self.levels} and the steps {first} to {last}, not {label!r}"
            raise InputError([Fault("level", None, None, message)])
        self._edits[year].apply(net := copy.deepcopy(self._net))
        stage = next(x for x in read_stages(net) if x.year == year)
        net = copy.deepcopy(snapshot_net(net, stage, STEPS))
        write_step(net, self._profiles[year], self._step_positions[label])
        validate_nets(
            {(year, label): net}, Limits.from_settings(self.settings), **flow_of(self.settings)
        )
        return net

    def _after(self, net: pandapowerNet, stage: int, level: str, outage: Any) -> pandapowerNet:
        for row in self.tables.get("outages", pd.DataFrame()).to_dict("records"):
            if (row["stage"], row["level"], [row["element"], row["index"]]) == (
                stage,
                level,
                as_list(outage),
            ):
                return outage_net(net, row, **flow_of(self.settings))
        return self._check_outages(net, [outage]).to_net(*outage)

    def _check_outages(self, net: pandapowerNet, elements: Any = None) -> OutageCheck:
        """Under the plan's rule and settings."""
        rule, limits = read_outage_rule(net), Limits.from_settings(self.settings)
        return check_outages(
            net,
            elements,
            switchable=self.settings.get("switchable", "switches"),
            profiles=False,
            **flow_of(self.settings),
            **vars(rule.limits(limits)),
        )

    def profiles(
        self, stage: int | None = None, scenario: str | None = None
    ) -> dict[tuple[str, str], pd.DataFrame]:
        """The given profiles with the plan's own set points added, by default of the last stage.

        They go with ``to_net(stage)``, whose scalings hold the stage's growth.
        """
        if scenario is not None:
            return self.in_scenario(scenario).profiles(stage)
        if not self._profiles:
            raise InputError([Fault("profiles", None, None, "the plan was made without any")])
        tables = self._profiles[chosen("stage", stage, self.stages)]
        return {key: table.copy() for key, table in tables.items()}

    @cached_property
    def _step_positions(self) -> dict[str, int]:
        """Of each time step, by the name that it has as a level."""
        steps = self.validation.steps
        return {str(x): n for n, x in enumerate(steps.step[steps.stage == self.stages[-1]])}

    def _busiest_level(self, stage: int, among: Container[str] = ()) -> str:
        levels = [x for x in self.levels if x in among] or self.levels
        return max(levels, key=lambda name: load_mw(self._solved[stage, name]))

    def apply(
        self, net: pandapowerNet, stage: int | None = None, scenario: str | None = None
    ) -> None:
        """Write the decisions up to ``stage``, by default all, into the net that was planned.

        The net then stands as of that stage, and follows the plan's set points in it. A plan for
        several scenarios writes the stages that they share, unless a ``scenario`` is named.
        """
        if scenario is not None:
            return self.in_scenario(scenario)._apply(net, stage, scenario)
        if not self._futures:
            return self._apply(net, stage)
        shared = [x for x in self.stages if x <= (self.settings["common_until"] or 0)]
        if not shared or (stage is not None and chosen("stage", stage, self.stages) not in shared):
            message = f"only the stages {shared} are shared; name one of {list(self._futures)}"
            raise InputError([Fault("scenario", None, None, message)])
        name = next(name for name, x in self._futures.items() if x is self._leading)
        return self._leading._apply(net, stage or shared[-1], name)

    def _apply(self, net: pandapowerNet, stage: int | None, scenario: str | None = None) -> None:
        stage = chosen("stage", stage, self.stages)
        require_net(net)
        if (applied := as_of_year(net)) in self._edits and applied > stage:
            self._edits[applied].undo(net, self._net)
        self._edits[stage].apply(net)
        drop_set_points(net)
        if self.settings.get("radial") is False:
            set_settings(net, require_radial=False)
        if len(STAGES.read(net)):
            set_settings(net, as_of_year=stage)
        levels = {level: x for (year, level), x in self._solved.items() if year == stage}
        keep_set_points(
            net, stage, levels, self._profiles.get(stage), self._given_profiles.get(stage), scenario
        )


def load_mw(net: pandapowerNet) -> float:
    return float((net.load.p_mw * net.load.scaling)[net.load.in_service].sum())


def chosen(what: str, value: Any, known: list[Any]) -> Any:
    if value is None:
        return known[-1]
    if value not in known:
        raise InputError([Fault(what, None, None, f"the plan has {known}, not {value!r}")])
    return value
