"""Writing a schedule into nets, and checking it with `pandapower.runpp`."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...inputs.dispatch import DC_ENDS, UNITS
from ...validation.validate import validate_nets
from ...validation.verdict import Validation, violation_table
from .problem import Problem
from .requirements import Requirement, requirements
from .units import Schedule, Units


@dataclass(frozen=True)
class Verified:
    schedule: Schedule
    """The active power as scheduled; the rest, and any gaps, as the power flows have them."""
    balanced: Schedule
    """The same with what the slack really gives."""
    nets: dict[tuple[int, str], pandapowerNet]
    validation: Validation


def verify(problem: Problem, schedule: Schedule) -> Verified:
    """Run every period, and measure every limit on the outcome."""
    units = problem.units
    nets = {}
    for period, level in enumerate(problem.levels):
        net = nets[problem.stage.year, level.name] = copy.deepcopy(problem.nets[period])
        write_set_points(net, units, schedule, period)
    validation = validate_nets(nets, problem.limits, require_radial=False)
    flows = Schedule(*np.stack([_results(net, units) for net in nets.values()], axis=1))
    balanced = problem.balance(schedule, flows)
    p_mw = np.where(np.isnan(schedule.p_mw), balanced.p_mw, schedule.p_mw)
    found = [*validation.violations.to_dict("records"), *_violations(problem, p_mw, balanced)]
    validation = replace(validation, violations=violation_table(found))
    return Verified(replace(balanced, p_mw=p_mw), balanced, nets, validation)


def write_set_points(net: pandapowerNet, units: Units, schedule: Schedule, period: int) -> None:
    """Write what a power flow takes as given. The powers are final, so ``scaling`` becomes 1."""
    columns = {"ext_grid": ["vm_pu"], "gen": ["p_mw", "vm_pu"]}
    for element in UNITS:
        if (own := units.of(element)).any():
            index = [index for kind, index in units.keys if kind == element]
            for column in columns.get(element, ["p_mw", "q_mvar"]):
                values = getattr(schedule, column)[period, own]
                net[element].loc[index, column] = np.nan_to_num(values)
            if element != "ext_grid":
                net[element].loc[index, "scaling"] = 1.0


def _results(net: pandapowerNet, units: Units) -> np.ndarray:
    """P, Q and voltage of each unit after a power flow; NaN if that did not converge."""
    found = np.full((3, len(units)), np.nan)
    if net.converged:
        for unit, (element, index) in enumerate(units.keys):
            end = f"_{DC_ENDS[element]}" if element in DC_ENDS else ""
            table = net[f"res_{element.removesuffix(end)}"]
            found[:2, unit] = table.at[index, f"p{end}_mw"], table.at[index, f"q{end}_mvar"]
        found[2] = net.res_bus.vm_pu.loc[units.bus]
    return found


def _violations(problem: Problem, p_mw: np.ndarray, balanced: Schedule) -> Iterator[dict[str, Any]]:
    sentence = "is off its schedule at {} MW"
    keys, scale = problem.units.keys, problem.peak_mva
    balance = Requirement("imbalance", keys, sentence, balanced.p_mw, p_mw, p_mw, scale)
    for requirement in (balance, *requirements(problem, balanced)):
        yield from requirement.violations(problem)
