"""The cheapest equipment for the limits that are broken, judged with the flows held.

Taps and set points stay as they are, since what helps one state may harm another.
"""

import math

from ...grid.arrays import NONE
from .compiling import compiled
from .evaluator import glance, running_row, settle
from .fitting import added_price, fit
from .money import spare
from .parameters import MENDING_ROUNDS, PER_DARK_PART, PER_LIMIT
from .tables import FINE_UNIT, Tables
from .trials import bias

# Of two capacities.
_SAME = 0.999


@compiled
def mend(g: Tables) -> bool:
    """Equip the normal states, the last stage first. False once the cost passes the ceiling."""
    settle(g)
    for t in range(len(g.stage) - 1, -1, -1):
        for _ in range(MENDING_ROUNDS if g.total[0].fine else 0):
            choose_upgrades(g, t, 0)
            if not buy_upgrades(g, t):
                break
            if _for_mending(g) < 0:
                return False
            settle(g)
    return spare(g) >= 0


@compiled
def is_hopeless(g: Tables, t: int) -> bool:
    """Whether a glance shows that mending a change of lines would cost far too much."""
    if g.run[0].is_priced:
        return False
    glance(g, t)
    return choose_upgrades(g, t, 0) > max(2 * _for_mending(g), 0.0)


@compiled
def _for_mending(g: Tables) -> float:
    """Where losses are priced, purchases can earn. One that joins two projects saves one."""
    return math.inf if g.run[0].is_priced else spare(g) + g.run[0].project_cost


@compiled
def buy_upgrades(g: Tables, t: int) -> bool:
    """False if none were chosen."""
    for n in range(g.run[0].picks):
        fit(g, t, g.note[n].picked, g.note[g.note[n].picked].pick)
    return g.run[0].picks > 0


@compiled
def choose_upgrades(g: Tables, t: int, since: int) -> float:
    """For the nodes listed as broken from this entry on. Returns their price, with what stays."""
    run, total = g.run[0], g.total[0]
    for n in range(run.picks):
        g.note[g.note[n].picked].pick = NONE
    run.picks, run.for_loading, price = 0, 0.0, 0.0
    start, end = g.stage[t, 0].state, g.stage[t, 0].end_state
    if total.outage != NONE:
        start, end = total.state, total.end_state
    for of_voltage in (False, True):
        for n in range(since, total.broken):
            stage, node = divmod(g.note[n].broken, len(g.node))
            place = g.place[t, node]
            fine = place.fine if total.outage == NONE else place.fault_fine
            if stage != t or not fine:
                continue
            if place.via == NONE:
                price += 0.0 if of_voltage else run.penalty * fine * FINE_UNIT
                continue
            loading, worst = 0.0, g.listed[start]
            for at in range(start, end):
                flow = g.flow[g.listed[at], node]
                loading = max(loading, flow.loading)
                if abs(flow.excess) > abs(g.flow[worst, node].excess):
                    worst = g.listed[at]
            if of_voltage:
                for s in worst, NONE:
                    price += _along_path(g, t, s, node)
                continue
            if loading > 1:
                run.for_loading += _for_loading(g, t, place.via, loading, 0)
            lacking = g.node[node].phases & ~place.phases if run.has_paths else 0
            while lacking and g.place[t, node].via != NONE:
                b, node = g.place[t, node].via, g.place[t, node].parent
                if lacking & ~g.variant[g.gear[t, b].variant].phases and g.note[b].pick == NONE:
                    price += _for_loading(g, t, b, 0.0, lacking)
    return price + run.for_loading


@compiled
def row_on_offer(g: Tables, t: int, b: int, k: int) -> int:
    """What the variant would run as; NONE if it cannot take the present one's place."""
    gear = g.gear[t, b]
    if g.variant[k].tapping != g.variant[gear.variant].tapping or not g.offer[t, k].may_choose:
        return NONE
    for later in range(len(g.stage)):
        other = g.gear[later, b].variant
        is_replaced = later == t or g.variant[k].kit & ~g.variant[other].kit != 0
        if g.precedes[t, later] and is_replaced and _is_weaker(g, b, k, other):
            return NONE
    # A tie must close by one operation.
    return running_row(g, b, k) if gear.is_in_use or g.variant[k].operations == 1 else NONE


@compiled
def _is_weaker(g: Tables, b: int, k: int, other: int) -> bool:
    """As it is, or with any circuit lost. What mends one state must not break another."""
    for circuit in range(g.branch[b].circuits):
        own = g.listed[g.variant[k].survivors + circuit]
        theirs = g.listed[g.variant[other].survivors + circuit]
        if theirs >= 0 and (own < 0 or g.row[own].capacity < g.row[theirs].capacity * _SAME):
            return True
    lacks_phases = g.variant[other].phases & ~g.variant[k].phases != 0
    return lacks_phases or g.row[k].capacity < g.row[other].capacity * _SAME


@compiled
def pick(g: Tables, b: int, k: int) -> None:
    if g.note[b].pick == NONE:
        g.note[g.run[0].picks].picked = b
        g.run[0].picks += 1
    g.note[b].pick = k


@compiled
def _for_loading(g: Tables, t: int, b: int, loading: float, phases: int) -> float:
    """Or else for these further phases."""
    run, best = g.run[0], g.gear[t, b].variant
    capacity, paid = g.row[running_row(g, b, best)].capacity, added_price(g, t, b, best)
    least = run.penalty * (PER_DARK_PART if phases else 10 * (loading - 1) + PER_LIMIT)
    factor = bias(g, b)
    for k in range(g.branch[b].variant, g.branch[b].end_variant):
        row = row_on_offer(g, t, b, k)
        if row == NONE or (
            phases & ~g.variant[k].phases if phases else g.row[row].capacity <= capacity
        ):
            continue
        price = factor * max(added_price(g, t, b, k) - paid, 0.0)
        left = loading * capacity / g.row[row].capacity - 1
        if left > 0:
            price += run.penalty * (10 * left + PER_LIMIT)
        if price < least:
            least, best = price, k
    run.work += g.branch[b].end_variant - g.branch[b].variant
    if best != g.gear[t, b].variant:
        pick(g, b, best)
    return least


@compiled
def _drop(g: Tables, s: int, node: int, row: int) -> float:
    """Of ``w`` across a branch that feeds the node. With no state, its share of a fault's path."""
    if s == NONE:
        return (g.row[row].z * g.run[0].along).real
    z, flow = g.row[row].z, g.flow[s, node]
    return 2 * (z.real * flow.power.real + z.imag * flow.power.imag) - g.row[row].gain * flow.w


@compiled
def _along_path(g: Tables, t: int, s: int, node: int) -> float:
    """Again and again the upgrade that gives most relief for its price.

    That is for the node's voltage in a state, or with none for its lowest fault current.
    """
    run, place = g.run[0], g.place[t, node]
    excess = -place.too_far if s == NONE else g.flow[s, node].excess
    if not excess:
        return 0.0
    if s == NONE:  # Scaled to be fined as ``w`` is.
        scale = 0.2 / g.node[node].most_z
        run.along, excess = place.z_hot.conjugate() * (scale / abs(place.z_hot)), excess * scale
    sign, left, count, price = math.copysign(1.0, excess), abs(excess), 0, 0.0
    while g.place[t, node].via != NONE:
        b = g.place[t, node].via
        own = running_row(g, b, g.gear[t, b].variant)
        if g.row[own].watched == node and s != NONE:  # Its controller takes up any change above.
            break
        if g.note[b].pick != NONE:
            now = running_row(g, b, g.note[b].pick)
            left -= sign * (_drop(g, s, node, now) - _drop(g, s, node, own))
        g.note[count].loop, g.note[count].relief = node, math.inf
        count, node = count + 1, g.place[t, node].parent
    for_project = g.stage[t, 0].project
    while left > 0 and price <= 3 * _for_mending(g):
        best, least = NONE, run.penalty * (50 + PER_LIMIT / left)
        for n in range(count):
            note = g.note[n]
            if note.relief > left:
                _best_upgrade(g, t, s, n, sign * left)
            asked = note.price + for_project * _stands_apart(g, t, n, count if for_project else 0)
            if note.relief and asked / note.relief < least:
                best, least = n, asked / note.relief
        if best == NONE:
            return price + run.penalty * (50 * left + PER_LIMIT)
        note = g.note[best]
        pick(g, g.place[t, note.loop].via, note.variant)
        price, left, note.relief = price + note.price, left - note.relief, math.inf
        run.work += count // 8
    return price


@compiled
def _stands_apart(g: Tables, t: int, n: int, count: int) -> bool:
    """Whether nothing is bought for the path's n-th branch or beside it, so it starts a project."""
    for at in range(max(n - 1, 0), min(n + 2, count)):
        b = g.place[t, g.note[at].loop].via
        if g.note[b].pick != NONE or g.variant[g.gear[t, b].variant].kit:
            return False
    return True


@compiled
def _best_upgrade(g: Tables, t: int, s: int, n: int, excess: float) -> None:
    """Of the path's n-th branch. Relief beyond the excess counts for nothing."""
    note, left = g.note[n], abs(excess)
    b = g.place[t, note.loop].via
    present = g.gear[t, b].variant if g.note[b].pick == NONE else g.note[b].pick
    own, paid, factor = running_row(g, b, present), added_price(g, t, b, present), bias(g, b)
    drop, note.relief = _drop(g, s, note.loop, own), 0.0
    for k in range(g.branch[b].variant, g.branch[b].end_variant):
        row = row_on_offer(g, t, b, k)
        if row == NONE or g.row[row].capacity < g.row[own].capacity:
            continue
        relief = min(excess / left * (_drop(g, s, note.loop, row) - drop), left)
        if relief > 1e-3 * left:
            price = factor * max(added_price(g, t, b, k) - paid, 0.0)
            if not note.relief or price * note.relief < note.price * relief:
                note.variant, note.price, note.relief = k, price, relief
    g.run[0].work += g.branch[b].end_variant - g.branch[b].variant
