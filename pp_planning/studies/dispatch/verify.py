"""Writing a schedule into nets, and checking it with `pandapower.runpp`."""

from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from ...grid.tables import working_copy, write_rows
from ...inputs.ratings import SOURCE_LIMITS
from ...validation.validate import validate_nets
from ...validation.verdict import Validation, violation, violation_table
from .checks import numbers
from .inputs import DC_ENDS, UNITS
from .problem import Problem
from .requirements import Requirement, requirements
from .units import Schedule, Units

# pandapower's default. A looser one would show as an imbalance at the slack.
_TOLERANCE_MVA = 1e-8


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
        net = nets[problem.stage.year, level.name] = working_copy(problem.nets[period])
        write_set_points(net, units, schedule, period)
        _prepare_check(net, units, period)
    validation = validate_nets(nets, problem.limits, require_radial=False)
    flows = Schedule(*np.stack([_results(net, units) for net in nets.values()], axis=1))
    balanced = problem.balance(schedule, flows)
    p_mw = np.where(np.isnan(schedule.p_mw), balanced.p_mw, schedule.p_mw)
    sentence, scale = "is off its schedule at {} MW", problem.network.peak_mva
    balance = Requirement("imbalance", units.keys, sentence, balanced.p_mw, p_mw, p_mw, scale)
    # The units' own limits, which may differ by period, are among the requirements.
    found = [
        row
        for row in validation.violations.to_dict("records")
        if row["kind"] not in ("overload", *SOURCE_LIMITS)
        or (row["element"], row["index"]) not in units.position
    ]
    for requirement in (balance, *requirements(problem, balanced)):
        found += requirement.violations(problem)
    unknown = np.isnan(flows.p_mw + flows.q_mvar) & validation.summary.converged.to_numpy()[:, None]
    for period, unit in np.argwhere(unknown).tolist():
        element, index = units.keys[unit]
        detail = f"the power flow has no result for {element} {index}"
        found.append(
            violation("not_converged", element, index, detail=detail) | problem.when(period)
        )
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
                net[element][column] = net[element][column].astype(float)
                net[element].loc[index, column] = np.nan_to_num(values)
            if element != "ext_grid":
                net[element].loc[index, "scaling"] = 1.0


def _prepare_check(net: pandapowerNet, units: Units, period: int) -> None:
    """Keep the net's own data from blurring, clipping or losing the power flow's results."""
    # pandapower shares Q among gens by their ranges, which gives NaN for an infinite one.
    for column in net.gen.columns.intersection(["min_q_mvar", "max_q_mvar"]):
        net.gen[column] = numbers(net.gen, column).replace([-np.inf, np.inf], np.nan)
    options = net.user_pf_options
    if len(net.gen):
        options.setdefault("enforce_q_lims", False)
    if options.get("tolerance_mva", 0.0) > _TOLERANCE_MVA:
        options["tolerance_mva"] = _TOLERANCE_MVA
    if options.get("enforce_p_lims"):
        for unit in np.flatnonzero(units.of("gen", "sgen")):
            element, index = units.keys[unit]
            low, high = units.p_mw.low[period, unit], units.p_mw.high[period, unit]
            limits = {"min_p_mw": low, "max_p_mw": high}
            write_rows(net, element, {index: limits}, dict.fromkeys(limits, float))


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
