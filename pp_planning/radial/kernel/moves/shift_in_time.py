"""Make purchases sooner. `give_up` in an early stage makes them later."""

from ..compiling import compiled
from ..fitting import fit
from ..tables import Tables
from ..trees import feeders_at
from ..trials import chance


@compiled
def comes_later(g: Tables, t: int, b: int) -> int:
    """The first variant with more purchases that follows; or else the stage's own."""
    own = g.gear[t, b].variant
    for later in range(t + 1, len(g.stage)):
        k = g.gear[later, b].variant
        if g.precedes[t, later] and g.variant[k].kit != g.variant[own].kit:
            return k if g.offer[t, k].may_choose else own
    return own


@compiled
def bring_forward(g: Tables, t: int, b: int) -> None:
    """Where projects have a price, often with all that follows in the same feeders."""
    run = g.run[0]
    feeders = feeders_at(g, t, b) if run.project_cost and chance(g) < 0.5 else 0
    fit(g, t, b, comes_later(g, t, b))
    for n in range(run.seeds if feeders else 0):
        other = g.note[n].seed
        if feeders_at(g, t, other) & feeders and g.gear[t, other].users:
            fit(g, t, other, comes_later(g, t, other))
