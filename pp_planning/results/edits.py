"""A plan's decisions as plain edits of a net, which can be saved and replayed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..core.errors import Fault, raise_faults
from ..grid.controllers import drop_tap_controller, planned_controllers, set_tap_controller
from ..grid.tables import write_rows
from ..inputs.rules import is_missing
from ..inputs.schema import require_net

_ANCHORS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus", "element")


@dataclass(frozen=True)
class Edits:
    rows: list[dict[str, Any]] = field(default_factory=list)
    """``table``, ``index``, the new ``values``, whether the row is ``new``, and the ``anchors``
    (its buses) by which it is recognised."""
    dtypes: dict[str, dict[str, str]] = field(default_factory=dict)
    std_types: dict[str, dict[str, Any]] = field(default_factory=dict)
    controllers: list[list[Any]] = field(default_factory=list)
    """Each new tap controller's transformer and band."""

    @classmethod
    def between(
        cls, before: pandapowerNet, after: pandapowerNet, earlier: "Edits | None" = None
    ) -> "Edits":
        """What turns ``before`` into ``after``. Rows may be changed or added, never dropped.

        The cells of ``earlier`` are written too, so that these edits can follow those.
        """
        given = planned_controllers(before)
        edits = cls(controllers=[x for x in planned_controllers(after) if x not in given])
        for name, table in after.items():
            if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_")):
                old = before.get(name, pd.DataFrame())
                again = [row for row in (earlier or edits).rows if row["table"] == name]
                if name not in ("controller", "group") and (
                    rows := _changed(name, old, table, again)
                ):
                    edits.rows.extend(rows)
                    edits.dtypes[name] = {
                        column: str(kind) for column, kind in table.dtypes.items()
                    }
        for element, types in after.std_types.items():
            if new := {
                k: v for k, v in types.items() if k not in before.std_types.get(element, {})
            }:
                edits.std_types[element] = {
                    k: {x: _plain(y) for x, y in v.items()} for k, v in new.items()
                }
        return edits

    def check(self, net: pandapowerNet) -> None:
        """Raise an `InputError` unless the net is the one that was planned."""
        require_net(net)
        raise_faults(fault for row in self.rows if (fault := _misfit(net, row)))

    def undo(self, net: pandapowerNet, before: pandapowerNet) -> None:
        """Take the edits back. ``before`` is the net that they were made for."""
        self.check(net)
        for name in self.dtypes:
            rows, old = (
                [x for x in self.rows if x["table"] == name],
                before.get(name, pd.DataFrame()),
            )
            net[name] = net[name].drop([x["index"] for x in rows if x["new"]], errors="ignore")
            cells = {
                x["index"]: {
                    column: _plain(old[column][x["index"]]) if column in old else None
                    for column in x["values"]
                }
                for x in rows
                if not x["new"]
            }
            write_rows(net, name, cells, old.dtypes.to_dict())
        for trafo, *_ in self.controllers:
            drop_tap_controller(net, trafo)
        for arguments in planned_controllers(before) if self.controllers else ():
            set_tap_controller(net, *arguments)

    def apply(self, net: pandapowerNet) -> None:
        """Make the edits. If the net is not the one that was planned, make none."""
        self.check(net)
        for element, types in self.std_types.items():
            net.std_types.setdefault(element, {}).update({k: dict(v) for k, v in types.items()})
        for name, dtypes in self.dtypes.items():
            rows = {row["index"]: row["values"] for row in self.rows if row["table"] == name}
            write_rows(net, name, rows, dtypes)
        for arguments in self.controllers:
            set_tap_controller(net, *arguments)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if is_missing(value) else value


def _changed(
    name: str, before: pd.DataFrame, after: pd.DataFrame, again: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    if after.empty or (after.equals(before) and not again):
        return []
    old = before.reindex(index=after.index, columns=after.columns)
    blank = object()
    differs = (
        old.astype(object).where(old.notna(), blank).to_numpy()
        != after.astype(object).where(after.notna(), blank).to_numpy()
    )
    for row in again:
        differs[after.index.get_loc(row["index"])] |= after.columns.isin(list(row["values"]))
    anchors = [column for column in _ANCHORS if column in after]
    return [
        {
            "table": name,
            "index": _plain(index),
            "new": index not in before.index,
            "anchors": {
                x: _plain((old if index in before.index else after).at[index, x]) for x in anchors
            },
            "values": {x: _plain(after.at[index, x]) for x in after.columns[row]},
        }
        for index, row in zip(after.index, differs, strict=True)
        if row.any()
    ]


def _misfit(net: pandapowerNet, row: dict[str, Any]) -> Fault | None:
    name, index = row["table"], row["index"]
    if name not in net or index not in net[name].index:
        return (
            None
            if row["new"]
            else Fault(name, index, None, "the plan changes it, but the net lacks it")
        )
    for column, planned in row["anchors"].items():
        if net[name].at[index, column] not in (planned, row["values"].get(column, planned)):
            return Fault(name, index, column, f"is not {planned}, as in the net that was planned")
    for column in net[name].columns.intersection(["name", "length_km"]) if row["new"] else ():
        if _plain(net[name].at[index, column]) != row["values"].get(column):
            return Fault(
                name, index, None, "the plan adds it, but the net has another of this index"
            )
    return None
