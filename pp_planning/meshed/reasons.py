"""Why each purchase is in a meshed plan: what breaks with the rest of it, and without that one."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..core.clock import Clock
from ..grid.arrays import NONE
from ..radial.terms import Decisions
from .mesh import Mesh


def reasons(mesh: Mesh, plan: Decisions, clock: Clock) -> dict[int, str]:
    problem, found = mesh.problem, {}
    results = mesh.results(plan)
    required = {j for x in problem.required for j in x.options}
    for j in np.flatnonzero(plan.ever_owned).tolist():
        purchase = problem.purchases[j]
        if j in required or purchase.element == "substation":
            found[j] = "required by the planner" if j in required else "needed for a transformer"
            continue
        without = _without(mesh, plan, problem.bundles.get(j, [j]))
        changed = np.flatnonzero((without.variant != plan.variant).any(axis=0))
        # Mostly it is needed in the outage that loads it most, or in its own.
        ranked = sorted(results, key=lambda x: -results[x].excess[changed].max(initial=-1.0))
        likely = [*ranked[:2], *(x for x in results if x.branch in changed)]
        rows = mesh.violations(without, own := mesh.results(without, likely))
        if not rows and not clock.expired:
            rows = mesh.violations(without, own := mesh.results(without))
        if rows:
            when = f" in {rows[0]['stage']}" * (problem.states.years != [1])
            when += f" ({rows[0]['level']})" * (len(set(problem.states.level)) > 1)
            found[j] = f"{rows[0]['detail']}{when}"
        elif (saving := mesh.cost(without, own) - mesh.cost(plan, results)) > 0:
            found[j] = f"saves {saving:,.0f} more than it costs"
        else:
            found[j] = "none found"
    return found


def _without(mesh: Mesh, plan: Decisions, dropped: Collection[int]) -> Decisions:
    problem, variant, owned = mesh.problem, plan.variant.copy(), plan.owned.copy()
    owned[:, list(dropped)] = False
    bought = problem.variants.purchases
    for (t, b), k in np.ndenumerate(plan.variant):
        if k != NONE and (rest := set(bought[k]).difference(dropped)) != set(bought[k]):
            variant[t, b] = next(
                (x for x in problem.branches.variants[b] if set(bought[x]) == rest), NONE
            )
    is_kept = ~np.isin(problem.injections.purchase, list(dropped))
    return replace(plan, variant=variant, owned=owned, output=plan.output * is_kept)
