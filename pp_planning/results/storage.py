"""Saving a plan into a folder, and opening it again."""

import json
import math
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..files import read_json_net, replacing_files, write_json_net
from ..files.folders import recover
from ..files.sheets import write_csv_table
from ..files.text import read_text, refusal
from ..inputs.schema import FORMAT_VERSION
from ..validation.verdict import Validation
from .data import PlanData
from .edits import Edits
from .geojson import feature_collections
from .outages import switching_table
from .workbook import write_results

_GIVEN_NET, _PROFILES = "given_net.json", "profiles.npz"
_PROFILE_KINDS = ("profiles", "given_profiles")
_RESULTS = ("total_cost", "lower_bound", "gap", "costs", "stages", "levels", "runtime_s")
_CONTEXT = ("values", "settings", "notes")


def save_plan(
    plan: PlanData, folder: Path, render: Callable[[PlanData], str] | None, crs: str | None = None
) -> Path:
    with replacing_files(folder, "result") as draft:
        _write(plan, draft, render, crs)
    return folder


def _write(
    plan: PlanData, draft: Path, render: Callable[[PlanData], str] | None, crs: str | None
) -> None:
    details = _write_nets(plan, draft) | _write_profiles(plan, draft) | _details(plan)
    details["scenarios"] = {x: f"scenarios/{n}_{slug(x)}" for n, x in enumerate(plan._futures, 1)}
    for name, path in details["scenarios"].items():
        (draft / path).mkdir(parents=True)
        _write(plan._futures[name], draft / path, None, crs)
    summary = {
        "format_version": FORMAT_VERSION,
        "study": plan.study,
        "status": plan.status,
        "valid": plan.validation.ok,
        "covers": plan.validation.covers,
        **{name: getattr(plan, name) for name in (*_RESULTS, *_CONTEXT)},
    }
    texts = {
        "details.json": json.dumps(plain(details)),
        "summary.json": json.dumps(plain(summary, finite=True), indent=2),
    }
    for name, collection in ({} if plan._futures else feature_collections(plan, crs)).items():
        texts[f"{name}.geojson"] = json.dumps(plain(collection, finite=True))
    if render is not None:
        texts["report.html"] = render(plan)
    for name, text in texts.items():
        (draft / name).write_text(text, encoding="utf-8", errors="replace")
    common = {
        "projects": plan.projects,
        "investments": plan.investments,
        "bill_of_quantities": plan.bill_of_quantities,
        "power_flows": plan.validation.summary,
        "violations": plan.validation.violations,
    }
    if len(plan.validation.steps):
        common["time_steps"] = plan.validation.steps
    if "outages" in plan.tables and not plan._futures:
        common["switching_steps"] = switching_table(plan)
    tables = common | {name: x for name, x in plan.tables.items() if name not in common}
    for name, table in tables.items():
        write_csv_table(draft / f"{slug(name)}.csv", table)
    write_results(draft / "results.xlsx", plan, tables)


def _write_nets(plan: PlanData, folder: Path) -> dict[str, Any]:
    """Write the nets, and say where each is. The numbers keep names apart that slugs would not."""
    numbers = {level: n for n, level in enumerate(plan.levels, 1)}
    nets = {key: f"nets/{key[0]}_{numbers[key[1]]}_{slug(key[1])}.json" for key in plan._solved}
    others = {x: f"other_nets/{n}_{slug(x)}.json" for n, x in enumerate(plan._other_nets, 1)}
    files = {_GIVEN_NET: plan._net}
    files |= {path: plan._solved[key] for key, path in nets.items()}
    files |= {path: plan._other_nets[name] for name, path in others.items()}
    for path, net in files.items():
        (folder / path).parent.mkdir(exist_ok=True)
        write_json_net(folder / path, net)
    return {"nets": [[*key, path] for key, path in nets.items()], "other_nets": others}


def _write_profiles(plan: PlanData, folder: Path) -> dict[str, Any]:
    """As one NumPy archive, since a year has millions of figures. A shared table is there once."""
    names: dict[int, str] = {}
    arrays, listed = {}, defaultdict(list)
    for kind in _PROFILE_KINDS:
        for stage, tables in getattr(plan, f"_{kind}").items():
            for key, table in tables.items():
                name = names.setdefault(id(table), f"{kind}.{stage}.{'.'.join(key)}")
                arrays[name] = table.to_numpy(float)
                listed[kind].append([stage, *key, list(table.columns), name])
    if arrays:
        np.savez_compressed(folder / _PROFILES, **arrays)
    return listed


def _read_profiles(folder: Path, details: dict[str, Any], steps: pd.DataFrame) -> dict[str, Any]:
    """By the field of the plan that they go into."""
    found: dict[str, Any] = defaultdict(dict)
    tables: dict[str, pd.DataFrame] = {}
    if listed := [(kind, *x) for kind in _PROFILE_KINDS for x in details.get(kind, [])]:
        labels = pd.Index(steps.step[steps.stage == listed[0][1]]).rename(None)
        try:
            with np.load(folder / _PROFILES, allow_pickle=False) as arrays:
                for kind, stage, element, column, indices, name in listed:
                    if name not in tables:
                        tables[name] = pd.DataFrame(arrays[name], labels, indices)
                    found[f"_{kind}"].setdefault(stage, {})[element, column] = tables[name]
        except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{_PROFILES} cannot be read") from error
    return found


def _details(plan: PlanData) -> dict[str, Any]:
    return {
        "investments": _pack(plan.investments),
        "tables": {name: _pack(table) for name, table in plan.tables.items()},
        "validation": {x.name: _pack(getattr(plan.validation, x.name)) for x in fields(Validation)},
        "edits": [[stage, asdict(edits)] for stage, edits in plan._edits.items()],
        # The summary is strict JSON, which has no infinity or NaN.
        "values": plan.values,
        "settings": plan.settings,
    }


def read_plan(folder: Path) -> PlanData:
    recover(folder)
    if not (folder / "summary.json").is_file():
        raise refusal(folder, "is not a saved plan: it has no summary.json")
    texts = [read_text(folder / f"{name}.json") for name in ("summary", "details")]
    try:
        summary = json.loads(texts[0])
        if (version := summary["format_version"]) == FORMAT_VERSION:
            return _plan(folder, summary, json.loads(texts[1]))
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise refusal(folder, f"is a damaged plan: {reason}") from error
    message = f"has format version {version}, and this release reads {FORMAT_VERSION}"
    raise refusal(folder, f"{message}; update pp_planning")


def _plan(folder: Path, summary: dict[str, Any], details: dict[str, Any]) -> PlanData:
    def inside(name: str) -> Path:
        if folder.resolve() not in (folder / name).resolve().parents:
            raise ValueError(f"{name} is outside its folder")
        return folder / name

    def net(name: str) -> pp.pandapowerNet:
        return read_json_net(inside(name))

    validation = Validation(**{name: _unpack(x) for name, x in details["validation"].items()})
    futures = {name: read_plan(inside(x)) for name, x in details.get("scenarios", {}).items()}
    steps = next(iter(futures.values())).validation.steps if futures else validation.steps
    return PlanData(
        **{name: summary[name] for name in ("study", "costs", "lower_bound", "runtime_s", "notes")},
        values=details["values"],
        settings=details["settings"],
        investments=_unpack(details["investments"]),
        validation=validation,
        **_read_profiles(folder, details, steps),
        tables={name: _unpack(x) for name, x in details["tables"].items()},
        _net=net(_GIVEN_NET),
        _solved={(stage, level): net(path) for stage, level, path in details["nets"]},
        _edits={stage: Edits(**edits) for stage, edits in details["edits"]},
        _other_nets={name: net(path) for name, path in details["other_nets"].items()},
        _futures=futures,
    )


def slug(name: str) -> str:
    """The name as part of a file's name, on any system."""
    return re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)[:60].lstrip(".")


def plain(value: Any, finite: bool = False) -> Any:
    """The value in JSON's types. What has none, such as a function, is given by its name."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        return None if finite and not math.isfinite(value) else value
    if isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame):
        return f"a table of {len(value)} rows"
    if isinstance(value, Mapping):
        return {str(key): plain(x, finite) for key, x in value.items()}
    if isinstance(value, Iterable):
        return [plain(x, finite) for x in value]
    return getattr(value, "__name__", None) or str(value)


def _pack(table: pd.DataFrame) -> dict[str, Any]:
    return {name: {"dtype": str(x.dtype), "cells": x.to_list()} for name, x in table.items()}


def _unpack(columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: pd.Series(x["cells"], dtype=x["dtype"]) for name, x in columns.items()}
    )
