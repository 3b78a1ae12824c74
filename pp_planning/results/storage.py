"""Saving a plan into a folder, and opening it again."""

import json
import re
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..errors import Fault, InputError
from ..inputs.files import read_json_net
from ..inputs.rules import is_missing
from ..inputs.schema import FORMAT_VERSION
from ..validation.verdict import Validation
from .edits import Edits
from .plan import Plan


def save_plan(plan: Plan, folder: Path) -> Path:
    nets = {
        (stage, level): f"nets/{stage}_{n}_{_slug(level)}.json"
        for stage in plan.stages
        for n, level in enumerate(plan.levels, 1)
    }
    others = {
        name: f"other_nets/{n}_{_slug(name)}.json" for n, name in enumerate(plan._other_nets, 1)
    }
    files = {"study.json": plan._net}
    files |= {path: plan._solved[key] for key, path in nets.items()}
    files |= {path: plan._other_nets[name] for name, path in others.items()}
    for path, net in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        pp.to_json(net, str(folder / path))
    validation = {x.name: getattr(plan.validation, x.name) for x in fields(Validation)}
    for name, table in {
        "investments": plan.investments,
        "violations": plan.validation.violations,
        **plan.tables,
    }.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    summary = {
        "format_version": FORMAT_VERSION,
        "study": plan.study,
        "status": plan.status,
        "valid": plan.validation.ok,
        **{
            x: getattr(plan, x)
            for x in (
                "total_cost",
                "lower_bound",
                "gap",
                "costs",
                "stages",
                "levels",
                "runtime_s",
                "values",
                "settings",
                "notes",
            )
        },
    }
    details = {
        "nets": [[*key, path] for key, path in nets.items()],
        "other_nets": others,
        "investments": _pack(plan.investments),
        "tables": {name: _pack(table) for name, table in plan.tables.items()},
        "validation": {name: _pack(table) for name, table in validation.items()},
        "edits": [[stage, asdict(edits)] for stage, edits in plan._edits.items()],
    }
    (folder / "details.json").write_text(json.dumps(details, default=_plain), encoding="utf-8")
    (folder / "summary.json").write_text(
        json.dumps(summary, default=_plain, indent=2), encoding="utf-8"
    )
    return folder


def load_plan(folder: str | PathLike[str]) -> Plan:
    """Open a plan that `Plan.save` wrote."""
    folder = Path(folder)
    try:
        summary, details = (
            json.loads((folder / f"{x}.json").read_text(encoding="utf-8"))
            for x in ("summary", "details")
        )
    except (OSError, ValueError) as error:
        raise InputError(
            [Fault(str(folder), None, None, f"is not a saved plan: {error}")]
        ) from error
    return Plan(
        **{
            x: summary[x]
            for x in ("study", "costs", "lower_bound", "settings", "runtime_s", "values", "notes")
        },
        investments=_unpack(details["investments"]),
        validation=Validation(**{name: _unpack(x) for name, x in details["validation"].items()}),
        tables={name: _unpack(x) for name, x in details["tables"].items()},
        _net=read_json_net(folder / "study.json"),
        _solved={
            (stage, level): read_json_net(folder / path) for stage, level, path in details["nets"]
        },
        _edits={stage: Edits(**edits) for stage, edits in details["edits"]},
        _other_nets={
            name: read_json_net(folder / path) for name, path in details["other_nets"].items()
        },
    )


def _slug(name: str) -> str:
    return re.sub(r"[^\w.-]+", "_", name)[:60]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be saved")


def _pack(table: pd.DataFrame) -> dict[str, Any]:
    return {
        column: {"dtype": str(cells.dtype), "cells": [None if is_missing(x) else x for x in cells]}
        for column, cells in table.items()
    }


def _unpack(columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: pd.Series(x["cells"], dtype=x["dtype"]) for name, x in columns.items()}
    )
