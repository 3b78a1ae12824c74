"""`check_outages`: whether supply can be switched back after any one fault."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..core.clock import NO_LIMIT, Clock
from ..core.errors import Fault, InputError, PlanningWarning, raise_faults
from ..inputs.checks import limit_faults, listed
from ..inputs.copies import working_copy
from ..inputs.limits import RATED_ELEMENTS, Limits
from ..inputs.profiles import Profiles, step_labels, write_step
from ..inputs.schema import as_list, missing_rows
from ..inputs.scope import State
from ..inputs.security import OutageRule, read_outage_rule
from .carried_taps import with_carried_taps
from .inspection import Inspection
from .isolation import Isolation, isolate, isolate_all
from .outage_table import (
    OutagesOverTime,
    confirmed,
    dated,
    figures,
    outage_net,
    outage_rows,
    outage_table,
    outage_violations,
    sentence,
)
from .restoration import Operation
from .switched_net import Changes
from .topology import Element, read_topology
from .verdict import describe_violations, stays_dark, violation_table
from .wiring import Switchable, Wiring, switchable_faults


@dataclass(frozen=True, repr=False, eq=False)
class OutageCheck:
    """What `check_outages` found."""

    outages: pd.DataFrame
    """One row per outage, stage and level: its status, the load lost and restored, the switching,
    and its limits. With profiles there is a row for each switching that an outage needs."""
    rule: OutageRule
    """The rule in force, with the call's keywords."""
    _states: list[State]
    _flow: dict[str, bool]

    @property
    def violations(self) -> pd.DataFrame:
        """The outages that break the rule, in the form of `Validation.violations`."""
        return violation_table(outage_violations(self.outages.to_dict("records"), self.rule))

    @property
    def ok(self) -> bool:
        return self.violations.empty

    def to_net(self, element: str, index: int) -> pandapowerNet:
        """The solved net after this outage and its switching, in the state in which it is worst."""
        table = self.outages[(self.outages.element == element) & (self.outages["index"] == index)]
        if table.empty:
            raise InputError([Fault(str(element), index, None, "is not among the outages checked")])
        row = worst_first(table).to_dict("records")[0]
        is_step = isinstance(row.get("steps"), list)
        state = next(
            x
            for x in self._states
            if (x.stage, x.scenario) == (row["stage"], row.get("scenario"))
            and (x.profiles if is_step else x.level == row["level"])
        )
        net = working_copy(state.net)
        if state.profiles:
            write_step(net, state.profiles, step_labels(state.profiles).get_loc(row["level"]))
        return outage_net(net, row, **self._flow)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        table, violations = worst_first(self.outages), self.violations
        verdict = "secure" if violations.empty else f"NOT secure, {len(violations)} violation(s)"
        counts, most = Counter(table.status), self.outages.filter(like="_mw").fillna(0.0)
        steps = sum(len(step_labels(x.profiles)) for x in self._states if x.profiles)
        times = {"time step": steps, "snapshot": sum(not x.profiles for x in self._states)}
        covered = " and ".join(f"{n:,} {x}{'s' * (n > 1)}" for x, n in times.items() if n)
        lines = [
            f"{len(table)} outage(s): {verdict}; "
            + stays_dark(max(most.lost_mw + most.no_route_mw, default=0.0)),
            f"  {counts['restored']} restored, {counts['limits_broken']} with limits broken, "
            f"{counts['no_route']} with no route"
            + (f" to up to {most.no_route_mw.max():.4g} MW" if counts["no_route"] else ""),
            f"  Covers {covered}, "
            + ("on each phase" if self._flow["unbalanced"] else "with the phases taken as balanced")
            + f", and with controllers {'acting' if self._flow['run_control'] else 'off'}.",
        ]
        return "\n".join(lines if violations.empty else [*lines, describe_violations(violations)])


def worst_first(outages: pd.DataFrame) -> pd.DataFrame:
    """Each fault once, in the state in which it is worst. Broken limits first, then near ones."""
    table = outages.assign(fails=outages.status == "limits_broken")
    table = table.sort_values(["fails", "excess"], ascending=False, kind="stable")
    return table.drop_duplicates(["element", "index"]).drop(columns="fails")


def check_outages(
    net: pandapowerNet,
    elements: str | Iterable[Element] | None = None,
    *,
    stage: int | None = None,
    level: str | None = None,
    scenario: str | None = None,
    profiles: Profiles | bool | None = None,
    switchable: Switchable | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
) -> OutageCheck:
    """For each fault, the switching that restores supply. In a mesh the rest carries on without.

    The rule is that of `set_outage_rule`. The net is left unchanged.

    Args:
        elements: Pairs such as ``("line", 12)``, or one table's name. By default, every line and
            transformer in use.
        switchable: The lines that can be opened and closed: ``"switches"`` (where they have one),
            ``"all"``, or line indices. Couplers, and transformers with a switch, always can.
        min_vm_pu: With ``max_vm_pu`` and ``max_loading_percent``, overrides the rule's limits.
        stage: With ``level``, ``scenario``, ``profiles``, ``run_control`` and ``unbalanced``, as in
            `validate`.
    """
    inspection = Inspection(arguments := locals())
    rule, limits = rule_in_force(inspection, arguments)
    inspection.warn()
    return outages_of(inspection, list(inspection.states()), rule, limits, elements, warns=True)


def rule_in_force(
    inspection: Inspection, overrides: Mapping[str, Any] | None = None
) -> tuple[OutageRule, Limits]:
    """The rule with these limits in place of its own, and all limits that hold after a fault."""
    net, given = inspection.net, asdict(Limits.from_settings(overrides or {}))
    rule = replace(read_outage_rule(net), **{k: x for k, x in given.items() if x is not None})
    limits = rule.limits(inspection.limits)
    faults = switchable_faults(net, inspection.switchable, _is_meshed(inspection))
    raise_faults(chain(faults, limit_faults(net, asdict(limits))))
    return rule, limits


def outages_of(
    inspection: Inspection,
    states: list[State],
    rule: OutageRule,
    limits: Limits,
    elements: Any = None,
    warns: bool = False,
) -> OutageCheck:
    flow = inspection.scope.flow
    wiring = Wiring(inspection.net, inspection.switchable, _is_meshed(inspection))
    chosen = _chosen(inspection.net, wiring, elements)
    isolated = isolate_all(wiring) if chosen is None else {x: isolate(wiring, x) for x in chosen}
    states = [with_taps(x, **flow) for x in states]
    table = outages_in(states, wiring, isolated, limits, flow, warns=warns)
    return OutageCheck(table, rule, states, flow)


def outages_in(
    states: list[State],
    wiring: Wiring,
    isolated: Mapping[Element, Isolation],
    limits: Limits,
    flow: Mapping[str, bool],
    most_failures: int | None = None,
    clock: Clock = NO_LIMIT,
    warns: bool = False,
) -> pd.DataFrame:
    """With ``most_failures`` a state's check ends early, and any switching that holds will do."""
    tables, like, rule = [], None, read_outage_rule(states[0].net)
    for stage, level, net, profiles, _, scenario in states:
        if profiles:
            over_time = OutagesOverTime(net, wiring, profiles, limits, **flow)
            found = over_time.rows(isolated, thorough=most_failures is None)
        else:
            like = (operation := Operation(net, wiring, limits, like=like, **flow)).steps
            warns = warns and not warn_of_normal_state(operation, 5)
            found = outage_rows(operation, isolated, thorough=most_failures is None)
        rows, failures = [], 0
        for row in clock.in_time(found):
            rows.append(row)
            if (failures := failures + bool(outage_violations([row], rule))) == most_failures:
                break
        table = outage_table(rows)
        if not (failures and most_failures):
            table = confirmed(net, table, limits, profiles, **flow)
        tables.append(
            dated(table, stage, level).assign(**{"scenario": scenario} if scenario else {})
        )
    return pd.concat(tables, ignore_index=True)


def with_taps(state: State, **flow: bool) -> State:
    """A fault finds the taps where the steps up to its own have left them."""
    if not state.profiles:
        return state
    return state._replace(profiles=with_carried_taps(state.net, state.profiles, **flow))


def _is_meshed(inspection: Inspection) -> bool:
    return not inspection.require_radial or any(mesh_faults(inspection.net))


def mesh_faults(net: pandapowerNet) -> Iterator[Fault]:
    topology = read_topology(net)
    for what, groups in ("loop through", topology.loops), ("path between", topology.joined_sources):
        for group in groups:
            names = listed([f"{element} {index}" for element, index in group])
            yield Fault("net", None, None, f"must be operated radially; open the {what} {names}")


def warn_of_normal_state(operation: Operation, stacklevel: int = 3) -> bool:
    """Returns whether there was anything to warn of."""
    outcome = operation.solve((), Changes([], [], [], [], []))
    if not outcome.is_valid:
        message = (
            f"Even without a fault, {sentence(figures(outcome))}. "
            "A switching counts only if it mends that too."
        )
        warnings.warn(message, PlanningWarning, stacklevel=stacklevel)
    return not outcome.is_valid


def _chosen(net: pandapowerNet, wiring: Wiring, elements: Any) -> list[Element] | None:
    if elements is None:
        return None
    if isinstance(elements, str) and elements in RATED_ELEMENTS:
        return [x for x in isolate_all(wiring) if x[0] == elements]
    pairs = [as_list(x) for x in as_list(elements)]
    if not all(len(x) == 2 and isinstance(x[0], str) and x[0] in RATED_ELEMENTS for x in pairs):
        message = "must be 'line', 'trafo', 'trafo3w', or a list of pairs such as ('line', 12)"
        raise InputError([Fault("arguments", None, "elements", message)])
    raise_faults(fault for name, index in pairs for fault in missing_rows(net, name, [index]))
    chosen, energised = [(name, int(index)) for name, index in pairs], set(wiring.energised)
    raise_faults(
        Fault(*x, None, "has no voltage, so it cannot fail") for x in chosen if x not in energised
    )
    return chosen
