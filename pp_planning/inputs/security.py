"""The outage rule, failure rates and customers."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from math import inf

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, raise_faults
from .candidates import candidates
from .checks import listed
from .demand import Numbers
from .limits import RATED_ELEMENTS, Limits
from .rules import NOT_NEGATIVE, POSITIVE, Rule, number, optional, value_faults
from .schema import Column, Indices, Table, require_net, write_columns

_TALLY = number("a whole number of 0 or more", lambda x: x == int(x) and x >= 0, "int64")

_MOST_MW = Rule("float64", "a number of 0 or more", lambda x: x == inf or NOT_NEGATIVE.test(x))

OUTAGE_RULE = Table(
    "ppl_outage_rule",
    {
        "max_switchings": optional(_TALLY),
        "min_vm_pu": optional(POSITIVE),
        "max_vm_pu": optional(POSITIVE),
        "max_loading_percent": optional(POSITIVE),
        "max_unrestored_mw": optional(_MOST_MW),
    },
)
CONSUMERS = ("load", "asymmetric_load", "motor", "ward", "xward")
LINE_FAILURES = Column("ppl_failures_per_km_year", ("line",), optional(NOT_NEGATIVE))
TRAFO_FAILURES = Column("ppl_failures_per_year", ("trafo", "trafo3w"), optional(NOT_NEGATIVE))
REPAIR = Column("ppl_repair_h", RATED_ELEMENTS, optional(NOT_NEGATIVE))
CUSTOMERS = Column("ppl_customers", CONSUMERS, optional(_TALLY))
_FAILURES = {"line": LINE_FAILURES, "trafo": TRAFO_FAILURES, "trafo3w": TRAFO_FAILURES}


@dataclass(frozen=True)
class OutageRule:
    """What must hold after any one fault. The fields are those of `set_outage_rule`."""

    max_switchings: int = 3
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None
    max_unrestored_mw: float = 1.0
    covers_only_infeed: bool = False
    """The rule fails no source. A transformer through which the whole net is fed, and beside which
    none is on offer, counts as part of its source unless ``max_unrestored_mw`` is stated."""

    def limits(self, normal: Limits) -> Limits:
        """The limits after a fault: the rule's own, and the normal ones where it has none."""
        own = {name: getattr(self, name) for name in asdict(normal)}
        return replace(normal, **{name: x for name, x in own.items() if x is not None})


def set_outage_rule(
    net: pandapowerNet,
    max_switchings: int = 3,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    max_unrestored_mw: float | None = None,
) -> None:
    """Say how supply must come back after a fault. It replaces any earlier rule.

    Once the fault is isolated, at most ``max_switchings`` operations must restore the rest, within
    these limits; those left at None are the normal ones. Load that no route reaches is a violation
    only above ``max_unrestored_mw``, by default 1 MW. That default spares the transformer of a
    net that has no other infeed, in use or on offer.
    """
    require_net(net)
    given = max_switchings, min_vm_pu, max_vm_pu, max_loading_percent, max_unrestored_mw
    row = dict(zip(OUTAGE_RULE.rules, given, strict=True))
    raise_faults(value_faults(OUTAGE_RULE.name, None, OUTAGE_RULE.rules, row))
    raise_faults(_crossing(min_vm_pu, max_vm_pu))
    net.pop(OUTAGE_RULE.name, None)
    OUTAGE_RULE.append(net, [row])


def read_outage_rule(net: pandapowerNet) -> OutageRule:
    """The net's rule, or else the default one."""
    raise_faults(OUTAGE_RULE.faults(net))
    row, *others = list(OUTAGE_RULE.rows(net).values()) or [{}]
    if others:
        raise InputError([Fault(OUTAGE_RULE.name, None, None, "must have one row only")])
    rule = OutageRule(**{name: x for name, x in row.items() if x is not None})
    raise_faults(_crossing(rule.min_vm_pu, rule.max_vm_pu))
    is_covered = row.get("max_unrestored_mw") is not None or len(candidates(net, "trafo")) > 0
    return replace(rule, max_switchings=int(rule.max_switchings), covers_only_infeed=is_covered)


def _crossing(low: float | None, high: float | None) -> Iterator[Fault]:
    if low is not None and high is not None and low > high:
        yield Fault(OUTAGE_RULE.name, None, "min_vm_pu", f"{low:g} is above max_vm_pu, {high:g}")


def set_failure_rate(
    net: pandapowerNet, element: str, index: Indices, per_year: Numbers, repair_h: Numbers
) -> None:
    """Set how often one or many lines or transformers fail, and how long a repair takes.

    ``per_year`` is for one circuit and, for a line, per km. With 0 the element never fails.
    """
    if element not in RATED_ELEMENTS:
        message = f"must be 'line', 'trafo' or 'trafo3w', not {element!r}"
        raise InputError([Fault("element", None, None, message)])
    write_columns(net, element, index, {(_FAILURES[element], ""): per_year, (REPAIR, ""): repair_h})


def set_customers(
    net: pandapowerNet, index: Indices, customers: Indices, element: str = "load"
) -> None:
    """Set how many customers one or many loads, or other consumers, stand for. By default one."""
    CUSTOMERS.write(net, element, index, customers)


def read_failures(net: pandapowerNet, element: str) -> pd.DataFrame:
    """``per_year`` of each whole row, with all its length and circuits, and ``repair_h``."""
    table = net[element]
    rate, repair_h = (
        column.read(net, element).reindex(table.index).astype(float)
        for column in (_FAILURES[element], REPAIR)
    )
    per_year = rate * table.get("length_km", 1.0) * table.get("parallel", 1)
    return pd.DataFrame({"per_year": per_year, "repair_h": repair_h})


def reliability_faults(net: pandapowerNet, with_candidates: bool = False) -> Iterator[Fault]:
    """Bad or missing rates and repair times of what is in service, and of what may be built."""
    columns = (LINE_FAILURES, TRAFO_FAILURES, REPAIR, CUSTOMERS)
    if bad := [fault for column in columns for fault in column.faults(net)]:
        yield from bad
        return
    for element, column in _FAILURES.items():
        table = net[element]
        may_be_built = table.index.isin(candidates(net, element)) & with_candidates
        counted = table.index[table.in_service.astype(bool) | may_be_built]
        rate = column.read(net, element)
        for name, missing in (
            (column.name, counted.difference(rate.index)),
            (
                REPAIR.name,
                counted.intersection(rate.index[rate > 0]).difference(
                    REPAIR.read(net, element).index
                ),
            ),
        ):
            if len(missing):
                message = (
                    f"is missing for {listed(list(missing))}; give it with set_failure_rate, "
                    "with a rate of 0 for what never fails"
                )
                yield Fault(element, None, name, message)
