"""The curves and areas of `DERController`s, of which pandapower's JSON keeps only the name."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from pandapower.control.controller.DERController import DERBasics, DERController, PQVAreas, QModels

_CLASSES = {
    name: x
    for module in (DERBasics, PQVAreas, QModels)
    for name, x in vars(module).items()
    if isinstance(x, type) and x.__module__ == module.__name__
}
_KIND = "ppl_kind"


def with_plain_curves(parts: Mapping[str, Any]) -> dict[str, Any]:
    """These parts of a net, with each curve as a dictionary."""
    return {**parts, **_converted(parts, _plain)}


def restore_curves(parts: dict[str, Any]) -> None:
    parts.update(_converted(parts, _restored))


def _converted(parts: Mapping[str, Any], convert: Callable[[Any], Any]) -> dict[str, pd.DataFrame]:
    table = parts.get("controller")
    if not isinstance(table, pd.DataFrame) or "object" not in table or table.empty:
        return {}
    objects = [copy.copy(x) for x in table.object]
    for x in (x for x in objects if isinstance(x, DERController)):
        x.q_model, x.pqv_area = convert(x.q_model), convert(x.pqv_area)
    return {"controller": table.assign(object=pd.Series(objects, table.index, object))}


def _plain(value: Any) -> Any:
    if type(value) not in _CLASSES.values():
        return value
    return {_KIND: type(value).__name__} | {name: _plain(x) for name, x in vars(value).items()}


def _restored(value: Any) -> Any:
    if not isinstance(value, dict) or value.get(_KIND) not in _CLASSES:
        return value
    curve: Any = object.__new__(_CLASSES[value[_KIND]])
    vars(curve).update({name: _restored(x) for name, x in value.items() if name != _KIND})
    return curve
