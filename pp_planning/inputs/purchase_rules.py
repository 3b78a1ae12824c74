"""What the planner requires or forbids, and how a purchase is named."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from .candidates import CATALOGUE
from .demand import STAGES
from .rules import NAME, WHOLE, is_missing, one_of, optional, value_faults
from .schema import Column, Indices, Table, broadcast, missing_rows, require_net

RULES = Table(
    "ppl_purchase_rule",
    {
        "name": NAME,
        "rule": one_of("require", "forbid"),
        "option": optional(NAME),
        "year": optional(WHOLE),
    },
    key=("name", "rule", "option", "year"),
)
_MOVED = ("load", "asymmetric_load", "asymmetric_sgen")
RULE = Column("ppl_purchase_rule", (*CATALOGUE.elements, *_MOVED), optional(NAME))
WIDENED = ", on three phases"
"""How the action ends of a purchase that gives a lateral all three."""
_ACTIONS = {"parallel": "parallel", "beside line ": "parallel", "replace": "replace"}
_CELLS = {"stage": WHOLE, "element": one_of(*RULE.elements), "index": WHOLE, "option": NAME}


class Named(NamedTuple):
    """A purchase, by the user's element: the line that is replaced or doubled, or the candidate."""

    stage: int
    element: str
    index: int  # type: ignore[assignment]
    option: str
    """It ends in " (parallel)", " (replace)" or " (three phases)" where that is known."""


def named_purchases(table: pd.DataFrame) -> list[Named]:
    """From a table such as `Plan.investments`. A substation follows from its transformers."""
    lacking = [x for x in _CELLS if x not in table]
    raise_faults(
        Fault("purchases", None, x, "the column is missing") for x in lacking if len(table)
    )
    found, faults = [], list[Fault]()
    for label, row in zip(table.index, table.to_dict("records"), strict=True):
        if row["element"] == "substation":
            continue
        faults += value_faults("purchases", label, _CELLS, {x: row[x] for x in _CELLS})
        action = "" if is_missing(row.get("action")) else str(row["action"])
        if action and not action.startswith((*_ACTIONS, "build", "move", "regulator in line ")):
            message = f"must be 'replace', 'parallel', 'build', 'move' or empty, not {action!r}"
            faults.append(Fault("purchases", label, "action", message))
        if " line " in action and (line := action.rpartition(" ")[2]).isdecimal():
            row |= {"element": "line", "index": int(line)}
        how = next((f" ({y})" for x, y in _ACTIONS.items() if action.startswith(x)), "")
        how = " (three phases)" if action.endswith(WIDENED) else how
        found.append(Named(row["stage"], row["element"], row["index"], f"{row['option']}{how}"))
    raise_faults(faults)
    return [x._replace(stage=int(x.stage), index=int(x.index)) for x in found]


def require_purchase(
    net: pandapowerNet,
    element: Any,
    index: Indices,
    option: str | None = None,
    by_year: Indices | None = None,
) -> None:
    """Have every plan buy this: for one or many rows of a table such as ``"line"``.

    With a plan in place of ``element``, ``index`` is the number of one of its projects. That is
    then required as it stands, by its own stage unless ``by_year`` is given.

    Args:
        option: A type or size as in `Plan.investments`; by default any. Where a type can both
            replace a line and run beside it, add ``" (replace)"`` or ``" (parallel)"`` for one.
        by_year: It is bought in the last stage up to that year, or sooner. With no ``option`` that
            is a renewal, so a cable beside the old one does not count.
    """
    _add(net, "require", element, index, option, by_year)


def forbid_purchase(
    net: pandapowerNet,
    element: Any,
    index: Indices,
    option: str | None = None,
    before_year: Indices | None = None,
) -> None:
    """Keep every plan from buying this, at all or ``before_year``; see `require_purchase`.

    For a plan's project, every option of its elements is forbidden.
    """
    _add(net, "forbid", element, index, option, before_year)


def _add(net: pandapowerNet, rule: str, element: Any, index: Any, option: Any, year: Any) -> None:
    require_net(net)
    rows = broadcast(index=index, option=option, year=year)
    if isinstance(purchases := getattr(element, "investments", None), pd.DataFrame):
        rows = [x for row in rows for x in _of_project(purchases, rule, row)]
    else:
        raise_faults(value_faults("arguments", None, _CELLS, {"element": element}))
        rows = [row | {"element": element} for row in rows]
    for x in rows:
        cells = {"option": x["option"], "year": x["year"]}
        raise_faults(
            [
                *missing_rows(net, x["element"], [x["index"]]),
                *value_faults(rule, None, RULES.rules, cells),
            ]
        )
    known, named = rules_by_name(net), dict[str, dict[int, str]]()
    for x in rows:
        names = named.setdefault(x["element"], RULE.read(net, x["element"]).to_dict())
        year = None if is_missing(x["year"]) else int(x["year"])
        own = list(
            dict.fromkeys([*known.get(names.get(x["index"]), ()), (rule, x["option"], year)])
        )
        # Elements with the same rules share a name, also after two nets are merged.
        name = names[x["index"]] = "; ".join(in_words(*y) for y in own)
        if known.setdefault(name, own) is own:
            RULES.append(net, [dict(zip(RULES.rules, (name, *y), strict=True)) for y in own])
    for table, names in named.items():
        RULE.write(net, table, list(names), list(names.values()))


def _of_project(
    purchases: pd.DataFrame, rule: str, row: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    if not (own := purchases[purchases.project == row["index"]]).size:
        raise_faults([Fault("project", row["index"], None, "the plan has no such project")])
    for x in named_purchases(own):
        as_it_is = {"option": x.option, "year": x.stage} if rule == "require" else {}
        given = {name: y for name, y in row.items() if y is not None}
        yield row | as_it_is | given | {"element": x.element, "index": x.index}


def in_words(rule: str, option: str | None, year: int | None) -> str:
    when = "" if year is None else f"{'by' if rule == 'require' else 'before'} {year}"
    return " ".join(filter(None, (rule, option, when)))


def rules_by_name(net: pandapowerNet) -> dict[Any, list[tuple[str, str | None, int | None]]]:
    found: dict[Any, list[Any]] = {}
    for x in RULES.rows(net).values():
        year = int(x["year"]) if WHOLE.accepts(x["year"]) else None
        found.setdefault(x["name"], []).append((x["rule"], x["option"], year))
    return found


def read_rules(net: pandapowerNet) -> Iterator[tuple[str, int, str, str | None, int | None]]:
    """Each element and index, with the rule, option and year of each of its rules."""
    known = rules_by_name(net)
    for element in RULE.elements:
        for index, name in RULE.read(net, element).items():
            yield from ((element, index, *x) for x in known.get(name, ()))


def rule_faults(net: pandapowerNet) -> Iterable[Fault]:
    known = rules_by_name(net)
    for element in RULE.elements:
        for index, name in RULE.read(net, element).items():
            if name not in known:
                yield Fault(element, index, RULE.name, f"there is no purchase rule {name!r}")
            elif STAGES.read(net).empty and any(x == "forbid" and y for x, _, y in known[name]):
                yield Fault(
                    element, index, RULE.name, "years mean nothing until a stage is created"
                )
