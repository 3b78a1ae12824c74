"""Reading a schedule that was made elsewhere."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.errors import Fault, raise_faults
from ...inputs.rules import NAME, NUMBER, POSITIVE, WHOLE, optional
from ...inputs.schema import frame_faults
from .problem import Problem
from .units import Schedule

_RULES = {
    "element": NAME,
    "index": WHOLE,
    "p_mw": optional(NUMBER),
    "q_mvar": optional(NUMBER),
    "vm_pu": optional(POSITIVE),
}


def table_faults(table: object) -> Iterator[Fault]:
    if not isinstance(table, pd.DataFrame):
        yield Fault("schedule", None, None, f"must be a DataFrame, not {type(table).__name__}")
        return
    yield from frame_faults("schedule", table, _RULES)
    if "p_mw" not in table:
        yield Fault("schedule", None, "p_mw", "the column is missing")


def schedule_from_table(problem: Problem, table: pd.DataFrame) -> Schedule:
    """What the table leaves out stays as in the net. A slack's P may be left open."""
    units, names = problem.units, [level.name for level in problem.levels]
    if "level" not in table:
        if len(names) > 1:
            raise_faults([Fault("schedule", None, "level", "the column is missing")])
        table = table.assign(level=names[0])
    values = {
        "p_mw": np.where(units.p_mw.is_free | units.is_slack, np.nan, units.p_mw.low),
        "q_mvar": units.q_mvar.clip(units.present.q_mvar),
        "vm_pu": units.present.vm_pu.copy(),
    }
    faults, seen = [], set()
    for number, row in zip(table.index, table.to_dict("records"), strict=True):
        level, key = str(row["level"]), (row["element"], int(row["index"]))
        unit = f"{key[0]} {key[1]}"
        if level not in names:
            faults.append(Fault("schedule", number, "level", f"there is no load level {level!r}"))
        elif key not in units.position:
            message = f"{unit} is no unit: it must be in service, supplied and controllable"
            faults.append(Fault("schedule", number, "index", message))
        elif (level, key) in seen:
            faults.append(Fault("schedule", number, "index", f"{unit} is there already"))
        else:
            seen.add((level, key))
            for column, array in values.items():
                if pd.notna(row.get(column)):
                    array[names.index(level), units.position[key]] = row[column]
    missing = np.isnan(values["p_mw"]) & ~units.is_slack
    for position in np.flatnonzero(missing.any(axis=0)):
        element, index = units.keys[position]
        levels = [names[period] for period in np.flatnonzero(missing[:, position])]
        faults.append(Fault("schedule", None, "p_mw", f"{element} {index} has none at {levels}"))
    raise_faults(faults)
    return Schedule(**values)
