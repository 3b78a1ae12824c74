"""`check_outages`: whether supply can be switched back after any one fault."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, PlanningWarning, raise_faults
from ..inputs.checks import limit_faults, listed, warn_of_surprises
from ..inputs.copies import working_copy
from ..inputs.limits import RATED_ELEMENTS, Limits
from ..inputs.net_checks import net_faults, with_plain_types
from ..inputs.rules import FLAG, WHOLE, value_faults
from ..inputs.schema import as_list, missing_rows
from ..inputs.security import OutageRule, read_outage_rule
from ..inputs.settings import resolve_settings, setting_faults
from .controllers import controller_faults
from .isolation import Isolation, isolate, isolate_all
from .restoration import Judge, Operation, Outcome, Restoration
from .switched_net import Changes, changes, solve_net, switched_net
from .topology import Element, read_topology
from .verdict import describe_violations, violation, violation_table
from .wiring import Switchable, Wiring, switchable_faults

OUTAGE_COLUMNS = [
    *("element", "index", "status", "proved"),
    *("lost_mw", "no_route_mw", "restored_mw", "open", "close"),
    *("min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("limiting_kind", "limiting_element", "limiting_index", "value", "limit", "excess"),
    *("isolate", "dead"),
]
# How many of the restored states, nearest to a limit first, `runpp` solves again.
_CONFIRMED = 3
_SENTENCES = {
    "undervoltage": "{0} is at {value:.5f} pu, {1:.5f} below {limit:g} pu",
    "overvoltage": "{0} is at {value:.5f} pu, {1:.5f} above {limit:g} pu",
    "overload": "{0} is loaded {value:.2f} %, {1:.2f} above {limit:g} %",
    "switchings": "{value:g} ties must be closed, but max_switchings is {limit:g}",
    "not_converged": "the power flow, or a controller, does not converge",
}


@dataclass(frozen=True, repr=False, eq=False)
class OutageCheck:
    """What `check_outages` found."""

    outages: pd.DataFrame
    """One row per outage: its status, the load lost and restored, the switching, and its limits."""
    rule: OutageRule
    """The rule in force, with the call's keywords."""
    _net: pandapowerNet
    _run_control: bool

    @property
    def violations(self) -> pd.DataFrame:
        """The outages that break the rule, in the form of `Validation.violations`."""
        return violation_table(outage_violations(self.outages.to_dict("records"), self.rule))

    @property
    def ok(self) -> bool:
        return self.violations.empty

    def to_net(self, element: str, index: int) -> pandapowerNet:
        """The solved net after this outage and its switching, with whatever stays dark."""
        table = self.outages
        rows = table[(table.element == element) & (table["index"] == index)].to_dict("records")
        if not rows:
            raise InputError([Fault(str(element), index, None, "is not among the outages checked")])
        return outage_net(self._net, rows[0], self._run_control)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        table, violations = self.outages, self.violations
        verdict = "secure" if violations.empty else f"NOT secure, {len(violations)} violation(s)"
        counts = Counter(table.status)
        lines = [
            f"{len(table)} outage(s): {verdict}",
            f"  {counts['restored']} restored, {counts['limits_broken']} with limits broken, "
            f"{counts['no_route']} with no route"
            + (f" to up to {table.no_route_mw.max():.4g} MW" if counts["no_route"] else ""),
            "  Covers the net as it stands, with the phases taken as balanced, and with "
            f"controllers {'acting' if self._run_control else 'off'}.",
        ]
        return "\n".join(lines if violations.empty else [*lines, describe_violations(violations)])


def check_outages(
    net: pandapowerNet,
    elements: str | Iterable[Element] | None = None,
    *,
    switchable: Switchable = "switches",
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    run_control: bool = False,
) -> OutageCheck:
    """For each fault in a radial net as it stands, the switching that restores supply.

    The rule is that of `set_outage_rule`. The net is left unchanged.

    Args:
        elements: Pairs such as ``("line", 12)``, or one table's name. By default, every line and
            transformer in use.
        switchable: The lines that can be opened and closed: ``"switches"`` (where they have one),
            ``"all"``, or line indices. Couplers, and transformers with a switch, always can.
        min_vm_pu: With ``max_vm_pu`` and ``max_loading_percent``, overrides the rule's limits.
        run_control: Whether the net's controllers act after the switching.
    """
    net = with_plain_types(net)
    switchable = switchable if isinstance(switchable, str) else as_list(switchable)
    keywords = asdict(Limits(min_vm_pu, max_vm_pu, max_loading_percent))
    rule, limits = checked_rule(net, switchable, keywords, run_control)
    net = working_copy(net)
    chosen = _chosen(net, wiring := Wiring(net, switchable), elements)
    warn_of_surprises(net, run_control=run_control)
    warn_of_normal_state(operation := Operation(net, wiring, limits, run_control))
    table = confirmed(net, _outages(operation, chosen), limits, run_control)
    return OutageCheck(table, rule, net, run_control)


def checked_rule(
    net: pandapowerNet,
    switchable: Switchable,
    keywords: Mapping[str, Any],
    run_control: bool,
) -> tuple[OutageRule, Limits]:
    """The rule and its limits under the keywords, or an `InputError` for all that is wrong."""
    is_listed = isinstance(switchable, list) and all(map(WHOLE.accepts, switchable))
    may_close = as_list(switchable) if is_listed else net.line.index if switchable == "all" else ()
    raise_faults(
        chain(
            setting_faults(net, keywords),
            net_faults(net, may_close=may_close),
            switchable_faults(net, switchable),
            value_faults("arguments", None, {"run_control": FLAG}, {"run_control": run_control}),
            controller_faults(net) if run_control is True else (),
        )
    )
    rule = replace(read_outage_rule(net), **{k: x for k, x in keywords.items() if x is not None})
    limits = rule.limits(Limits.from_settings(resolve_settings(net, keywords)))
    raise_faults(chain(limit_faults(net, asdict(limits)), _mesh_faults(net)))
    return rule, limits


def _mesh_faults(net: pandapowerNet) -> Iterator[Fault]:
    topology = read_topology(net)
    for what, groups in ("loop through", topology.loops), ("path between", topology.joined_sources):
        for group in groups:
            names = listed([f"{element} {index}" for element, index in group])
            yield Fault("net", None, None, f"must be operated radially; open the {what} {names}")


def warn_of_normal_state(operation: Operation) -> None:
    outcome = operation.solve((), Changes([], [], [], [], []))
    if not outcome.is_valid:
        message = (
            f"Even without a fault, {_sentence(_figures(outcome))}. "
            "A switching counts only if it mends that too."
        )
        warnings.warn(message, PlanningWarning, stacklevel=3)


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


def outage_rows(
    operation: Operation, isolated: Mapping[Element, Isolation], thorough: bool = True
) -> Iterator[dict[str, Any]]:
    """One by one, with the ``max_switchings`` of the net's rule.

    Unless ``thorough``, only the usual kinds of switching are tried, and no failure is proved.
    """
    most, cells = read_outage_rule(operation.net).max_switchings, {}
    for (element, index), cut in isolated.items():
        if cut not in cells:
            cells[cut] = _cells(operation, cut, most, thorough)
        yield {"element": element, "index": index} | cells[cut]


def _outages(operation: Operation, elements: Iterable[Element] | None) -> pd.DataFrame:
    wiring = operation.wiring
    isolated = (
        isolate_all(wiring) if elements is None else {x: isolate(wiring, x) for x in elements}
    )
    return outage_table(outage_rows(operation, isolated))


def outage_table(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=OUTAGE_COLUMNS, dtype=object)
    figures = [*table.filter(regex="_(mw|pu|percent)$"), "value", "limit", "excess"]
    return table.astype({"index": int, "proved": bool} | dict.fromkeys(figures, float))


def _cells(operation: Operation, isolation: Isolation, most: int, thorough: bool) -> dict[str, Any]:
    restoration, wiring = Restoration(operation, isolation), operation.wiring
    outcome = restoration.in_full(most, thorough)
    load_mw = operation.load_mw * wiring.supplied
    lost_mw, no_route_mw = (
        float(load_mw[[wiring.vertex[bus] for bus in buses]].sum())
        for buses in (isolation.section, isolation.dark - isolation.section)
    )
    restored = restoration.supplied(outcome.switching) & ~restoration.supplied(())
    to_open, to_close = restoration.steps(outcome.switching)
    status = "no_route" if no_route_mw else "restored"
    return _figures(outcome) | {
        "status": status if outcome.is_valid else "limits_broken",
        "proved": bool(outcome.proved),
        "lost_mw": lost_mw,
        "no_route_mw": no_route_mw,
        "restored_mw": float(load_mw[restored].sum()),
        "open": _pairs(to_open),
        "close": _pairs(to_close),
        "isolate": _pairs(isolation.switches),
        "dead": _pairs(restoration.dead),
    }


def _figures(outcome: Outcome) -> dict[str, Any]:
    tightest = outcome.tightest
    element, index = tightest.element or (None, None)
    return {
        "min_vm_pu": outcome.min_vm_pu,
        "max_vm_pu": outcome.max_vm_pu,
        "max_loading_percent": outcome.max_loading_percent,
        "limiting_kind": tightest.kind or None,
        "limiting_element": element,
        "limiting_index": index,
        "value": tightest.value,
        "limit": tightest.limit,
        "excess": tightest.excess if np.isfinite(tightest.excess) else np.nan,
    }


def _pairs(elements: Iterable[Element]) -> list[list[Any]]:
    return [[name, int(index)] for name, index in elements]


def outage_net(
    net: pandapowerNet, row: Mapping[str, Any], run_control: bool = False
) -> pandapowerNet:
    """A solved copy of the net, as a row of its `outage_table` leaves it."""
    dead, isolating, to_open, to_close = (
        [(name, int(index)) for name, index in row[column]]
        for column in ("dead", "isolate", "open", "close")
    )
    faulted = row["element"], int(row["index"])
    one_circuit = None if faulted in dead else faulted
    made = changes(Wiring(net, "all"), dead, isolating, to_open, to_close, one_circuit)
    solve_net(net := switched_net(net, made), run_control)
    return net


def confirmed(
    net: pandapowerNet, table: pd.DataFrame, limits: Limits, run_control: bool = False
) -> pd.DataFrame:
    """The table once `runpp` has had the last word on the restored states nearest to a limit."""
    rows, judge = table.to_dict("index"), Judge(net, limits)
    passing = table[table.status != "limits_broken"]
    # The faults of one section leave the same state.
    states = passing.groupby([passing.excess.fillna(-np.inf), passing.dead.map(str)]).indices
    agreed = 0
    for same in (passing.index[states[key]] for key in sorted(states, reverse=True)):
        outcome = judge.of_net((), outage_net(net, rows[same[0]], run_control))
        if not outcome.is_valid:
            for label in same:
                rows[label] |= _figures(outcome) | {"status": "limits_broken", "proved": False}
        if (agreed := agreed + outcome.is_valid) == _CONFIRMED:
            break
    return outage_table(rows.values()).set_axis(table.index)


def outage_violations(rows: Iterable[Mapping[str, Any]], rule: OutageRule) -> list[dict[str, Any]]:
    """Rows for `violation_table`, which name the outage as their element.

    They carry a row's ``stage`` and ``level``, if it has these.
    """
    found = []
    for row in rows:
        outage = row["element"], row["index"]
        when: dict[str, Any] = {name: row.get(name) for name in ("stage", "level")}
        after = f"after a fault on {row['element']} {row['index']}"
        if row["status"] == "limits_broken":
            tried = "no switching holds" if row["proved"] else "no switching was found that holds"
            detail = f"{after}, {tried}: {_sentence(row)}"
            found.append(
                violation("outage_limits", *outage, row["value"], row["limit"], detail, **when)
            )
        value, most = row["no_route_mw"], rule.max_unrestored_mw
        if most is not None and value > most and not np.isclose(value, most):
            detail = f"{after}, {value:.4g} MW has no route, {value - most:.4g} above {most:g} MW"
            found.append(violation("outage_no_route", *outage, value, most, detail, **when))
    return found


def _sentence(row: Mapping[str, Any]) -> str:
    index = row["limiting_index"]
    name = "" if pd.isna(index) else f"{row['limiting_element']} {int(index)}"
    return _SENTENCES[row["limiting_kind"]].format(name, abs(row["value"] - row["limit"]), **row)
