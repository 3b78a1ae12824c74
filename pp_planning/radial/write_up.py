"""From a checked solution to its `Plan`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.clock import Clock
from ..grid.steps import Steps
from ..inputs.phasing import TAP_OFFSET
from ..inputs.profiles import step_hours, step_labels, write_step
from ..results.plan import Plan
from ..validation.ac_loop import Nets
from ..validation.power_flow import grid_import_mw, losses_mw
from ..validation.validate import validate_nets
from ..validation.verdict import Validation
from .by_phase.planning import reasons_by_phase
from .checks.check import Checked
from .checks.checks import Checks
from .model.published_flow import lossless_import
from .reasons import reasons, time_for_reasons
from .writing import edits, investments, state_nets

# What is too large for `Plan.settings`, which gets a word on it.
_SERIES = ("profiles", "price_per_mwh")
_MOVED = ("tap_pos", TAP_OFFSET.name, "step")


def written_up(checks: Checks, found: Checked, clock: Clock) -> Plan:
    """With no bound."""
    reading, decisions = found.reading, found.solution.in_normal_states.decisions
    settings, measures = reading.settings, reading.measures
    time = time_for_reasons(clock)
    by_phase = reasons_by_phase(checks, found, time) if checks.scope["unbalanced"] else {}
    why = reasons(found.solution, time, by_phase)
    bought = investments(reading, decisions, why)
    written, problem, tables = edits(reading, decisions), reading.problem, dict(found.tables)
    nets, validation = found.nets, found.validation
    if checks.year:
        costs, energy = checks.year.costs(reading, decisions, found.year)
        kept, in_kept = checks.year.kept(reading, decisions, found.year)
        nets = state_nets(kept, in_kept, decided_by=(reading, decisions))
        _write_taps(nets, found)
        validation = _with_steps(validate_nets(nets, reading.limits, **checks.scope), found)
        tables["set_points"] = _set_points(found, step_hours(settings["profiles"]))
    else:
        imported, lost = lossless_import(problem, decisions), np.zeros(len(nets))
        if settings.get("physics", "ac") == "ac":
            flows = [
                [grid_import_mw(x), losses_mw(x)] if x.converged else [0, 0] for x in nets.values()
            ]
            # A state that has no solution is priced without its losses.
            solved = np.transpose(flows) / problem.base_mva
            is_solved = [x.converged for x in nets.values()]
            imported, lost = np.where(is_solved, solved, [imported, lost])
        costs = problem.costs(decisions, imported, lost)
        energy = problem.energy_costs(decisions.output, imported, lost, problem.prices)
        kept, in_kept = reading, decisions
    assert validation is not None
    costs |= found.further_costs
    for measure in measures:
        by_level = (kept, in_kept) if measure.has_levels else (reading, decisions)
        tables |= measure.tables(*by_level, nets)
    return Plan(
        study="expansion",
        costs=costs,
        lower_bound=None,
        investments=bought,
        validation=validation,
        settings=stated_settings(settings),
        tables=tables,
        values=energy if any(energy.values()) and not settings.get("losses_only") else {},
        notes=[x for m in measures for x in m.notes(reading, decisions, nets)],
        _net=reading.net,
        _solved=nets,
        _edits=written,
        _profiles={
            year: reading.demands.profiles[t] | found.year[t].set_points
            for t, year in enumerate(reading.states.years if checks.year else ())
        },
        _given_profiles=dict(zip(reading.states.years, reading.demands.profiles, strict=True))
        if checks.year
        else {},
        runtime_s=clock.elapsed_s,
    )


def stated_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        k: _described(x) if k in _SERIES else x for k, x in settings.items() if k != "losses_only"
    }


def _write_taps(nets: Nets, found: Checked) -> None:
    """Into the nets of time steps, as the steps before each have left them."""
    for year, stage in zip(found.reading.states.years, found.year, strict=True):
        taps = {key: x for key, x in stage.profiles.items() if key[1].startswith(_MOVED)}
        for position, label in enumerate(step_labels(taps) if taps else ()):
            if (year, str(label)) in nets:
                write_step(nets[year, str(label)], taps, position)


def _with_steps(validation: Validation, found: Checked) -> Validation:
    """The verdict on the nets that are kept, with that on all steps."""
    own = [x.name for x in found.reading.demands.levels if not isinstance(x, Steps)]
    summary = validation.summary.assign(is_step=~validation.summary.level.isin(own))
    years = Validation.merged(x.validation for x in found.year if x.validation is not None)
    return replace(validation, summary=summary, steps=years.steps)


def _set_points(found: Checked, hours: np.ndarray) -> pd.DataFrame:
    """The energy that the plan adds to and takes from each element that it sets."""
    reading, rows = found.reading, []
    for year, stage in zip(reading.states.years, found.year, strict=True):
        for x, mwh in zip(reading.injections, hours @ stage.output * reading.base_mva, strict=True):
            direction = np.mean(x.feeds_in)
            if mwh and not (x.is_fixed or x.is_stored):
                figures = (
                    mwh * (direction.real > 0),
                    mwh * (direction.real < 0),
                    mwh * (not direction.real),
                )
                rows.append((year, x.element, x.index, *figures))
    keys = ["stage", "element", "index"]
    table = pd.DataFrame(rows, columns=[*keys, "given_mwh", "taken_mwh", "reactive_mvarh"])
    return table.groupby(keys, as_index=False).sum()


def _described(series: Any) -> Any:
    if isinstance(series, Mapping):
        return (
            f"{len(next(iter(series.values())))} steps of {', '.join('.'.join(x) for x in series)}"
        )
    return f"{len(series)} prices" if np.ndim(series) else series
