"""Make a purchase sooner. `give_up` in an early stage makes it later."""

from ..compiling import compiled
from ..money import fit
from ..tables import Tables


@compiled
def comes_later(g: Tables, t: int, b: int) -> int:
    """The first variant with more purchases that follows; or else the stage's own."""
    own = g.gear[t, b].variant
    for later in range(t + 1, len(g.stage)):
        k = g.gear[later, b].variant
        if g.precedes[t, later] and g.variant[k].kit != g.variant[own].kit:
            return k if g.offer[t, k].is_allowed else own
    return own


@compiled
def bring_forward(g: Tables, t: int, b: int) -> None:
    fit(g, t, b, comes_later(g, t, b))
