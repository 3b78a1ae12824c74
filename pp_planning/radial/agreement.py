"""Where the model differs from the net, so that its proofs are void."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ..grid.arrays import NONE
from ..validation.ac_loop import Nets
from ..validation.power_flow import all_loadings, grid_import_mw
from ..validation.verdict import Validation
from .physics.solution import Solution
from .problem import Problem

# Both power flows converge far more closely than this, so more is a difference of the models.
_SAME_VM_PU = 1e-6
_SAME_SHARE = 1e-4


def abridged_branches(problem: Problem) -> list[str]:
    names = (
        ", ".join(f"{x.element} {x.index}" for x in problem.branches.members[branch])
        for branch in np.flatnonzero(problem.branches.is_abridged)
    )
    return [f"{x} run side by side in too many ways to try them all" for x in names]


def disagreement(solution: Solution, validation: Validation, nets: Nets) -> list[str]:
    """Where our power flow and pandapower's differ, in the states that both have solved."""
    problem, flow = solution.problem, solution.flow
    loadings = validation.loadings.groupby(["stage", "level"], sort=False)
    found = []
    summary = validation.summary[validation.summary.converged]
    solved = set(zip(summary.stage, summary.level, strict=True))
    for s in np.flatnonzero(flow.converged).tolist():
        if (when := problem.states.key(s)) not in solved:
            continue
        buses = nets[when].res_bus.vm_pu
        pairs = [("the voltage of bus", _voltages(solution, s), buses, _SAME_VM_PU)]
        if len(validation.loadings):
            rated = loadings.get_group(when)
            shares = all_loadings(nets[when]) / rated.max_loading_percent
            shares.index = rated.element + " " + rated["index"].astype(str)
            pairs.append(
                ("the share of the rating of", _loadings(solution, s), shares, _SAME_SHARE)
            )
        ours, theirs = (
            pd.Series({"the sources": mw})
            for mw in (flow.imported[s] * problem.base_mva, grid_import_mw(nets[when]))
        )
        by = _SAME_SHARE * (problem.nodes.load.max() + 1) * problem.base_mva
        pairs.append(("the MW from", ours, theirs, by))
        for what, ours, theirs, by in pairs:
            if (errors := (ours - theirs).abs()).max() > by:
                at = errors.idxmax()
                values = f"{ours[at]:.6g} against {theirs[at]:.6g}"
                found.append(f"the model and pandapower differ on {what} {at}, {values}")
    return found


def _voltages(solution: Solution, s: int) -> pd.Series:
    node = pd.Series(solution.problem.nodes.of_bus)
    node = node[solution.flow.live[s, node]]
    return pd.Series(solution.flow.safe_w[s, node] ** 0.5, node.index)


def _loadings(solution: Solution, s: int) -> pd.Series:
    problem, flow = solution.problem, solution.flow
    found: dict[str, float] = defaultdict(float)
    fed = np.flatnonzero(flow.via[s] != NONE)
    loadings = flow.terminal_loadings(s, fed, flow.ports(s, fed))
    by_circuit = np.maximum(loadings[:, ::2], loadings[:, 1::2]).tolist()
    for k, shares in zip(flow.variant[s, fed].tolist(), by_circuit, strict=True):
        # A cable beside a line is rated under that line's index, so those are left out.
        if all(problem.purchases[j].action != "parallel" for j in problem.variants.purchases[k]):
            for (element, index, _), share in zip(problem.variants.rated[k], shares, strict=False):
                found[f"{element} {index}"] = max(found[f"{element} {index}"], share)
    return pd.Series(found, dtype=float)
