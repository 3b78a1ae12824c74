"""Giving a branch another variant, in all the stages and sections that this bears on.

A variant's *kit* has a bit for each purchase of its branch. No stage has less than those before it.
"""

import math

from ...grid.arrays import NONE
from .compiling import compiled
from .money import hold
from .tables import Tables
from .trees import touch
from .trials import keep


@compiled
def fit(g: Tables, t: int, b: int, k: int) -> None:
    first = _first_with(g, t, b, k)
    for other in range(len(g.stage)):
        _equip(g, other, b, _following(g, first, t, k, other, g.gear[other, b].variant))
    section = g.branch[b].next_section
    while section != b:
        for other in range(len(g.stage)):
            bundle = g.variant[g.gear[other, b].variant].bundle
            if g.variant[g.gear[other, section].variant].bundle != bundle:
                _equip(g, other, section, _in_bundle(g, other, section, bundle))
        section = g.branch[section].next_section


@compiled
def _equip(g: Tables, t: int, b: int, k: int) -> None:
    if k != g.gear[t, b].variant:
        keep(g, g.gear, t, b).variant, g.run[0].fitted = k, g.run[0].fitted + 1
        hold(g, t, b, 0)
        touch(g, t, b)


@compiled
def _first_with(g: Tables, t: int, b: int, k: int) -> int:
    """The stage from which on ``k`` takes the place of what was bought before."""
    while g.stage[t, 0].parent != NONE and g.offer[t - 1, k].is_allowed:
        if not g.variant[g.gear[t - 1, b].variant].kit & ~g.variant[k].kit:
            break
        t -= 1
    return t


@compiled
def _following(g: Tables, first: int, t: int, k: int, other: int, present: int) -> int:
    """The variant of another stage, once stage t has ``k``."""
    kit, own = g.variant[k].kit, g.variant[present].kit
    if other == t or (g.precedes[first, other] and kit & ~own):
        return k
    if g.precedes[other, t] and own & ~kit:
        return k if g.offer[other, k].is_allowed else g.offer[other, k].plainer
    return present


@compiled
def _in_bundle(g: Tables, t: int, b: int, bundle: int) -> int:
    """A section's cheapest variant with an option of its route. A tie closes by one operation."""
    best, least = g.gear[t, b].variant, math.inf
    for k in range(g.branch[b].variant, g.branch[b].end_variant):
        is_clumsy = g.variant[k].operations > 1 and not g.gear[t, b].is_in_use
        price = (g.offer[t, k].price + 1) * (1 + is_clumsy)
        if g.variant[k].bundle == bundle and price < least:
            best, least = k, price
    return best


@compiled
def added_price(g: Tables, t: int, b: int, k: int) -> float:
    """About what it adds to the cost to `fit` the variant, and to use it."""
    added, was_used, first = 0.0, False, _first_with(g, t, b, k)
    for other in range(len(g.stage)):
        gear = g.gear[other, b]
        was_used = gear.users > 0 or (was_used and g.stage[other, 0].parent != NONE)
        if was_used or g.precedes[t, other]:
            added += g.offer[other, _following(g, first, t, k, other, gear.variant)].price
        if was_used:
            added -= g.offer[other, gear.variant].price
    return added
