"""What the equipment costs. A purchase is owned from the first stage in which a branch needs it.

A variant's *kit* has a bit for each purchase of its branch. No stage has less than those before it.
"""

from ...grid.arrays import NONE
from .compiling import compiled
from .parameters import PER_DARK_PART
from .tables import FINE_UNIT, Tables
from .trees import touch
from .trials import keep

_BROKEN_RULE = int(PER_DARK_PART / FINE_UNIT)


@compiled
def penalised_cost(g: Tables) -> float:
    return g.total[0].cost + g.run[0].penalty * fines(g)


@compiled
def fines(g: Tables) -> float:
    """Of limits and rules, and ten times the share by which each budget is overspent."""
    fine = g.total[0].fine * FINE_UNIT
    for t in range(len(g.stage)):
        stage = g.stage[t, 0]
        spent = stage.worth - (0.0 if stage.parent == NONE else g.stage[stage.parent, 0].worth)
        if spent > stage.budget * (1 + 1e-9) + 1e-6:
            fine += 10 * (1 - stage.budget / spent) + FINE_UNIT
    return fine


@compiled
def hold(g: Tables, t: int, b: int, users: int) -> None:
    """So many more switch states of the stage close the branch. 0 after a change of variant."""
    gear = keep(g, g.gear, t, b)
    gear.users += users
    variant = gear.variant if gear.users else NONE
    if variant != gear.charged:
        _charge(g, t, gear.charged, -1)
        _charge(g, t, variant, 1)
        gear.charged = variant


@compiled
def _charge(g: Tables, t: int, k: int, sign: int) -> None:
    if k == NONE:
        return
    if not g.offer[t, k].is_allowed:
        g.total[0].fine += sign * _BROKEN_RULE
    for n in range(g.variant[k].need, g.variant[k].end_need):
        for later in range(t, len(g.stage)):
            if g.precedes[t, later]:
                stock = keep(g, g.stock, later, g.listed[n])
                stock.users += sign
                if stock.users == (sign > 0):
                    g.total[0].cost += sign * stock.price
                    keep(g, g.stage, later, 0).worth += sign * stock.cost


@compiled
def use(g: Tables, t: int, b: int, is_in_use: bool) -> None:
    """Whether the branch runs without a fault. A new one that has no switch must go on running."""
    if g.gear[t, b].is_in_use == is_in_use:
        return
    sign = 1 if is_in_use else -1
    for other in range(len(g.stage) if g.branch[b].stays_on else 0):
        if g.stage[t, 0].parent == other and g.gear[other, b].is_in_use:
            g.total[0].fine -= sign * _BROKEN_RULE
        if g.stage[other, 0].parent == t and not g.gear[other, b].is_in_use:
            g.total[0].fine += sign * _BROKEN_RULE
    keep(g, g.gear, t, b).is_in_use = is_in_use
    hold(g, t, b, sign)


@compiled
def _following(g: Tables, t: int, k: int, other: int, present: int) -> int:
    """The variant of another stage, once stage t has ``k``."""
    kit, own = g.variant[k].kit, g.variant[present].kit
    if other == t or (g.precedes[t, other] and kit & ~own):
        return k
    if g.precedes[other, t] and own & ~kit:
        return k if g.offer[other, k].is_allowed else g.offer[other, k].plainer
    return present


@compiled
def fit(g: Tables, t: int, b: int, k: int) -> None:
    """Give a branch this variant in one stage, and what goes with that in the others."""
    for other in range(len(g.stage)):
        new = _following(g, t, k, other, g.gear[other, b].variant)
        if new != g.gear[other, b].variant:
            gear = keep(g, g.gear, other, b)
            gear.variant, g.run[0].fitted = new, g.run[0].fitted + 1
            hold(g, other, b, 0)
            touch(g, other, b)


@compiled
def added_price(g: Tables, t: int, b: int, k: int) -> float:
    """About what it adds to the cost to `fit` the variant, and to use it."""
    added, was_used = 0.0, False
    for other in range(len(g.stage)):
        gear = g.gear[other, b]
        was_used |= gear.users > 0
        if was_used or g.precedes[t, other]:
            added += g.offer[other, _following(g, t, k, other, gear.variant)].price
        if was_used:
            added -= g.offer[other, gear.variant].price
    return added


@compiled
def is_built(g: Tables, t: int, b: int) -> bool:
    variant = g.variant[g.gear[t, b].variant]
    return g.branch[b].is_built or g.stock[t, g.listed[variant.need]].users > 0
