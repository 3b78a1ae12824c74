"""Give a branch another variant: another type, another tap, a regulator, or a second circuit."""

from ..compiling import compiled
from ..fitting import fit
from ..tables import Tables
from ..trials import any_of, chance


@compiled
def can_resize(g: Tables, t: int, b: int) -> bool:
    return g.gear[t, b].users > 0 and g.branch[b].end_variant > g.branch[b].variant + 1


@compiled
def resize(g: Tables, t: int, b: int) -> None:
    """Mostly with just its purchases or just its tap changed, and to one of the cheaper ones."""
    branch, present, best = g.branch[b], g.gear[t, b].variant, g.gear[t, b].variant
    keeps_tap, wanted = chance(g) < 0.5, 1 + any_of(g, 3)
    for _ in range(50):
        k = branch.variant + any_of(g, branch.end_variant - branch.variant)
        is_alike = g.variant[k].tapping == g.variant[present].tapping
        is_alike |= not keeps_tap and g.variant[k].kit == g.variant[present].kit
        if k != present and g.offer[t, k].may_choose and (is_alike or chance(g) < 0.1):
            if best == present or g.offer[t, k].price < g.offer[t, best].price:
                best = k
            wanted -= 1
            if not wanted:
                break
    if g.gear[t, b].is_in_use or g.variant[best].operations == 1:
        fit(g, t, b, best)
        for later in range(len(g.stage) if chance(g) < 0.5 else 0):
            if g.precedes[t, later] and g.gear[later, b].variant == present:
                fit(g, later, b, best)
