"""Where the model differs from the net, so that its proofs are void and its limits must move."""

import numpy as np

from ..grid.arrays import NONE
from ..validation.ac_loop import Nets
from ..validation.power_flow import grid_import_mw
from ..validation.verdict import Validation
from .physics.limits import LIMITS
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


def tightened(solution: Solution, validation: Validation) -> Problem:
    """The problem with just the broken limits moved in, by as much as our power flow erred."""
    problem, states = solution.problem, solution.problem.states
    numbers = {tuple(states.when(s).values()): s for s in range(len(states))}
    for kind, rows in validation.violations.groupby("kind"):
        if (limit := LIMITS.get(kind)) is None:
            continue
        places = limit.places(solution.flow)
        errors = np.zeros(places.shape[1] if limit.at_nodes else len(problem.branches.tail))
        for row in rows.to_dict("records"):
            s, (at, theirs) = numbers[row["stage"], row["level"]], limit.locate(problem, row)
            for ours in solution.excess[kind][
                s, (places[s] == at) & (at != NONE) & solution.flow.live[s]
            ]:
                errors[at] = max(errors[at], theirs - ours)
        problem = limit.tightened(problem, errors)
    return problem


def disagreement(solution: Solution, validation: Validation, nets: Nets | None = None) -> list[str]:
    """Where our power flow and pandapower's differ, in the states that both have solved."""
    problem, flow = solution.problem, solution.flow
    count, found = len(flow.w), []
    both = flow.converged & validation.summary.converged.to_numpy(bool)

    def compare(
        what: str, names: list[str], ours: np.ndarray, theirs: np.ndarray, by: float
    ) -> None:
        errors = np.nan_to_num(abs(ours - theirs))[both]
        if errors.max(initial=0.0) > by:
            s, at = np.unravel_index(errors.argmax(), errors.shape)
            values = f"{ours[both][s, at]:.6g} against {theirs[both][s, at]:.6g}"
            found.append(f"the model and pandapower differ on {what} {names[at]}, {values}")

    buses = validation.voltages.bus[: len(validation.voltages) // count]
    node = np.array([problem.nodes.of_bus.get(bus, NONE) for bus in buses])
    ours = np.where(flow.live[:, node] & (node != NONE), flow.safe_w[:, node] ** 0.5, np.nan)
    theirs = validation.voltages.vm_pu.to_numpy().reshape(count, -1)
    compare("the voltage of bus", list(map(str, buses)), ours, theirs, _SAME_VM_PU)

    rated = validation.loadings[: len(validation.loadings) // count]
    place = {x: n for n, x in enumerate(zip(rated.element, rated["index"], strict=True))}
    shares = validation.loadings.loading_percent / validation.loadings.max_loading_percent
    ours = np.full((count, len(rated)), np.nan)
    for s in range(count):
        fed = np.flatnonzero(flow.via[s] != NONE)
        variants = flow.variant[s, fed]
        for k, loadings in zip(variants, flow.terminal_loadings(s, fed, variants), strict=True):
            # A cable beside a line is rated under that line's index, so those are left out.
            if not any(
                problem.purchases[j].action == "parallel" for j in problem.variants.purchases[k]
            ):
                for (element, index, _), share in zip(
                    problem.variants.rated[k], loadings, strict=False
                ):
                    ours[s, place[element, index]] = np.fmax(ours[s, place[element, index]], share)
    names = [f"{element} {index}" for element, index in place]
    compare(
        "the share of the rating of", names, ours, shares.to_numpy().reshape(count, -1), _SAME_SHARE
    )

    if nets is not None:
        theirs = np.array([[grid_import_mw(net)] for net in nets.values()])
        by = _SAME_SHARE * (problem.nodes.load.max() + 1) * problem.base_mva
        compare(
            "the MW from", ["the sources"], flow.imported[:, None] * problem.base_mva, theirs, by
        )
    return found
