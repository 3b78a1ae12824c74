"""The AC power flow of the feeders that a change touches, with their cost and their fines.

Backward-forward sweeps solve one feeder at its busbar's voltage. With ``F`` the power that a node
takes from its branch, and the branch's ratio on whichever side it is::

    here·w = above·w_parent − 2·Re(z*·F) − |z|²·l,     l = |F|² / (here·w)

What the feeder then draws wakes the one above it, and a busbar that moves wakes those below.
"""

import math

from ...grid.arrays import NONE
from .compiling import compiled
from .money import pay, use
from .parameters import PER_COLLAPSE, PER_LIMIT
from .paths import follow_path
from .tables import FINE_UNIT, Table, Tables
from .trees import wake
from .trials import keep

_COLLAPSED = 0.2
_MOST_SWEEPS, _MOST_TAP_ROUNDS = 40, 30
# Feeders and busbars that still move each other after so many turns are left so.
_MOST_TURNS = 40
# Sweeps that gain less than this factor are taken to diverge.
_SLOW = 0.75
# A feeder that draws this share more or less may change what an outage does.
_OTHER_DEMAND = 2e-3


@compiled
def settle(g: Tables) -> None:
    """Solve the feeders that are awake, until none is."""
    run, end, turns = g.run[0], g.run[0].back, 0
    while run.front != run.back:
        entry = g.note[run.front].queue
        run.front, g.note[entry].is_queued = (run.front + 1) % len(g.note), False
        if turns < _MOST_TURNS:
            _solve_if_stale(g, entry)
        if run.front == end:
            has_collapsed = g.total[0].fault_fine * FINE_UNIT >= PER_COLLAPSE
            end, turns = run.back, _MOST_TURNS if has_collapsed else turns + 1


@compiled
def glance(g: Tables, t: int) -> None:
    """Solve one stage's feeders that are awake once each, with their busbars as they were."""
    at, end = g.run[0].front, g.run[0].back
    while at != end:
        entry, at = g.note[at].queue, (at + 1) % len(g.note)
        if entry // len(g.node) == t and not g.node[entry % len(g.node)].is_busbar:
            _solve_if_stale(g, entry)


@compiled
def _solve_if_stale(g: Tables, entry: int) -> None:
    if not g.note[entry].is_stale:
        return
    t, first = divmod(entry, len(g.node))
    top = first
    while g.place[t, top].parent != NONE:
        parent = g.place[t, top].parent
        if first == top and not g.node[parent].is_busbar:
            first = parent
        top = parent
    if g.node[top].source != NONE:
        _solve_feeder(g, t, first)


@compiled
def _solve_feeder(g: Tables, t: int, first: int) -> None:
    total, count = g.total[0], _gather(g, t, first)
    has_fault, via = total.outage != NONE, g.place[t, first].via
    bit = g.place[t, first].bit if via == NONE else g.branch[via].bit
    changed, added = bit if has_fault else 0, 0.0
    for n in range(count):
        slot = g.slot[n]
        place = keep(g, g.place, t, slot.node)
        g.note[t * len(g.node) + slot.node].is_stale = False
        changed |= (place.bit | bit) if place.bit != bit else 0
        place.bit, place.is_needed = bit, slot.is_needed
        if has_fault:
            total.fault_fine, place.fault_fine = total.fault_fine - place.fault_fine, 0
            continue
        if slot.branch != NONE and g.gear[t, slot.branch].is_in_use != slot.is_needed:
            use(g, t, slot.branch, slot.is_needed)
            changed |= bit
        upkeep = 0.0 if slot.row == NONE else g.offer[t, slot.row].upkeep
        added -= place.cost
        total.fine, place.fine, place.cost = total.fine - place.fine, 0, upkeep
    stage = keep(g, g.stage, t, 0)
    start, end = (total.state, total.end_state) if has_fault else (stage.state, stage.end_state)
    for at in range(start, end):
        s = g.listed[at]
        before = g.flow[s, first].drawn
        _judge(g, t, s, count, _solve_state(g, t, s, count))
        if _square(g.flow[s, first].drawn - before) > _OTHER_DEMAND**2 * _square(before):
            changed |= bit
    stage.changed |= changed
    for n in range(0 if has_fault else count):
        added += g.place[t, g.slot[n].node].cost
    pay(g, t, added)
    if via != NONE:
        wake(g, t, g.place[t, first].parent)


@compiled
def _tolerance(g: Tables) -> float:
    """Of ``w``. An outage that is far beyond its limits needs no close answer."""
    return max(g.run[0].tolerance, min(1e-3 * g.total[0].fault_fine * FINE_UNIT, 5e-3))


@compiled
def _square(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@compiled
def _times(x: complex, factor: float) -> complex:
    return complex(x.real * factor, x.imag * factor)


@compiled
def _gather(g: Tables, t: int, first: int) -> int:
    """Fill the slots with a feeder's nodes. A branch with nothing to supply is not in use."""
    g.slot[0].node, g.slot[0].up = first, NONE
    n, count = 0, 1
    while n < count:
        slot = g.slot[n]
        node, place = g.node[slot.node], g.place[t, slot.node]
        slot.branch, slot.is_needed, slot.hanging = place.via, place.is_required, 0j
        for at in range(node.link, node.end_link):
            link = g.link[at]
            if link.branch == place.via:
                continue
            if g.place[t, link.other].via != link.branch:
                slot.hanging += link.y_open
            elif node.is_busbar:
                slot.is_needed |= g.place[t, link.other].is_needed
            else:
                g.slot[count].node, g.slot[count].up = link.other, n
                count += 1
        n += 1
    for n in range(count - 1, -1, -1):
        slot = g.slot[n]
        slot.row = NONE
        if slot.is_needed and slot.branch != NONE:
            slot.row = running_row(g, slot.branch, g.gear[t, slot.branch].variant)
            slot.is_onward = g.branch[slot.branch].head == slot.node
            if slot.up != NONE:
                g.slot[slot.up].is_needed = True
    return count


@compiled
def running_row(g: Tables, b: int, k: int) -> int:
    """What a variant runs as in the present outage. NONE if it loses its only circuit."""
    c = g.total[0].outage
    if c == NONE or g.outage[c, 0].branch != b:
        return k
    left = g.listed[g.variant[k].survivors + g.outage[c, 0].circuit]
    return left if left >= NONE else k


@compiled
def _solve_state(g: Tables, t: int, s: int, count: int) -> bool:
    """False if the voltage collapses, or a tap controller hunts."""
    slots, first = g.slot, g.slot[0].node
    parent = g.place[t, first].parent
    w_busbar = g.supply[s, g.node[first].source].w if parent == NONE else g.flow[s, parent].w
    keep(g, g.flow, s, first).w_busbar = w_busbar
    for n in range(count):
        slot, load = slots[n], g.load[s, slots[n].node]
        slot.constant, slot.by_vm, slot.by_w = load.constant, load.by_vm, load.by_w
        slot.w, slot.position = g.flow[s, slot.node].w, slot.row
        if slot.row != NONE and g.row[slot.row].watched != NONE:
            slot.position = g.row[slot.row].start
        node = g.node[slot.node]
        for at in range(node.link, node.end_link if node.is_busbar else 0):
            if g.place[t, g.link[at].other].via == g.link[at].branch:
                slot.constant += g.flow[s, g.link[at].other].drawn
    for _ in range(_MOST_TAP_ROUNDS):
        _wire(slots, g.row, count)
        sweeps = _sweep(slots, count, w_busbar, _tolerance(g))
        g.run[0].work += count * (abs(sweeps) + 3)
        if sweeps < 0 or not _move_taps(slots, g.row, count, w_busbar):
            return sweeps > 0
    return False


@compiled
def _wire(slots: Table, rows: Table, count: int) -> None:
    """The impedances, ratios and shunts at the taps' positions, which may lie between two rows."""
    for n in range(count):
        slot = slots[n]
        slot.z, slot.above, slot.per_here, slot.shunt = 0j, 1.0, 1.0, slot.hanging
        if slot.row == NONE:
            continue
        row, beyond = rows[int(slot.position)], slot.position - int(slot.position)
        slot.z, gain = row.z, row.gain
        if beyond > 0:
            gain += beyond * (rows[int(slot.position) + 1].gain - gain)
        slot.above, slot.per_here = (gain, 1.0) if slot.is_onward else (1.0, 1 / gain)
        slot.shunt += row.y_head if slot.is_onward else row.y_tail
        if slot.up != NONE:
            slots[slot.up].shunt += row.y_tail if slot.is_onward else row.y_head


@compiled
def _sweep(slots: Table, count: int, w_busbar: float, tolerance: float) -> int:
    """The number of sweeps, which is negative if they do not settle."""
    before = 1.0
    for sweep in range(1, _MOST_SWEEPS):
        for n in range(count):
            slot = slots[n]
            slot.power = slot.constant + _times(slot.by_w + slot.shunt, slot.w)
            if _square(slot.by_vm):
                slot.power += _times(slot.by_vm, math.sqrt(slot.w))
        for n in range(count - 1, -1, -1):
            slot = slots[n]
            slot.current2 = _square(slot.power) * (slot.per_here / slot.w)
            if n:
                slots[slot.up].power += slot.power + _times(slot.z, slot.current2)
        change, least = 0.0, 1.0
        for n in range(count):
            slot = slots[n]
            drop = 2 * (slot.z.real * slot.power.real + slot.z.imag * slot.power.imag)
            drop += _square(slot.z) * slot.current2
            w = (slot.above * (slots[slot.up].w if n else w_busbar) - drop) * slot.per_here
            change, least = max(change, abs(w - slot.w)), min(least, w)
            slot.w = min(w, 4.0) if w > _COLLAPSED else _COLLAPSED
        if change < tolerance and least > _COLLAPSED:
            return sweep
        if sweep > 3 and (least <= _COLLAPSED or change > _SLOW * before):
            break
        before = change
    # Flows without losses still show what to reinforce.
    for n in range(count):
        slots[n].power = slots[n].constant + slots[n].by_vm + slots[n].by_w
    for n in range(count - 1, -1, -1):
        slots[n].current2 = _square(slots[n].power)
        if n:
            slots[slots[n].up].power += slots[n].power
    for n in range(count):
        slot = slots[n]
        drop = 2 * (slot.z.real * slot.power.real + slot.z.imag * slot.power.imag)
        w = (slot.above * (slots[slot.up].w if n else w_busbar) - drop) * slot.per_here
        slot.w = min(w, 4.0) if w > _COLLAPSED else _COLLAPSED
    return -sweep


@compiled
def _move_taps(slots: Table, rows: Table, count: int, w_busbar: float) -> bool:
    """One round of the controllers, as in `physics/control.py`. False if all rest."""
    has_moved = False
    for n in range(count):
        slot = slots[n]
        rule = rows[slot.row]
        if slot.row == NONE or rule.watched == NONE:
            continue
        w = slot.w if rule.watched == slot.node else slots[slot.up].w if n else w_busbar
        vm, position = math.sqrt(w), slot.position
        if rule.low <= vm <= rule.high:
            continue
        if rule.steps_per_pu > 0:
            position += (2 * rule.low / (1 + rule.low / rule.high) - vm) * rule.steps_per_pu
        else:
            position += 1 if vm < rule.low else -1
        position = min(max(position, rule.first), rule.last)
        has_moved |= position != slot.position
        slot.position = position
    return has_moved


@compiled
def _judge(g: Tables, t: int, s: int, count: int, has_converged: bool) -> None:
    """Write down the solved slots, with what they cost and break."""
    total, run, price, head = g.total[0], g.run[0], g.state[s], g.flow[s, g.slot[0].node]
    mode = 0 if total.outage == NONE else 1
    margin = g.outage[total.outage, 0].w_margin if mode else 0.0
    derated = g.outage[total.outage, 0].loading_margin if mode else 0.0
    room, fault_room, worst, most = run.stale, run.stale, NONE, 0.0
    head.drawn = 0j
    for n in range(count):
        slot = g.slot[n]
        node, load, place = g.node[slot.node], g.load[s, slot.node], g.place[t, slot.node]
        flow = keep(g, g.flow, s, slot.node)
        flow.w, flow.power, flow.loading, flow.excess = slot.w, slot.power, 0.0, 0.0
        fine, cost = 0.0 if has_converged or n else PER_COLLAPSE, 0.0
        if slot.row != NONE:
            row = g.row[int(slot.position + 0.5)]
            w_above = g.slot[slot.up].w if n else head.w_busbar
            lost = _times(slot.z, slot.current2)
            power = slot.power + lost if slot.is_onward else -slot.power
            w_inner = slot.above * w_above if slot.is_onward else slot.w / slot.per_here
            square = 0.0
            for at in range(row.rating, row.end_rating):
                x = g.rating[at]
                by_power = x.by_p * power.real + x.by_q * power.imag
                square = max(square, x.by_l * slot.current2 + x.by_w * w_inner + by_power)
            loading, bound = math.sqrt(square), g.bound[s, slot.branch]
            flow.loading = loading / max(bound[mode] - derated, 1e-6)
            fine += 10 * (flow.loading - 1) + PER_LIMIT if flow.loading > 1 else 0.0
            under, over = load.low[mode] + margin - slot.w, slot.w - load.high[mode] + margin
            flow.excess = -under if under > 0 else max(over, 0.0)
            room = min(room, slot.w - load.low[0], load.high[0] - slot.w, bound[0] - loading)
            fault_room = min(fault_room, slot.w - load.low[1], load.high[1] - slot.w)
            fault_room = min(fault_room, bound[1] - loading)
            if g.row[slot.row].watched != NONE:
                room = fault_room = 0.0
            cost = lost.real
            if not n:
                y = row.y_tail if slot.is_onward else row.y_head
                head.drawn = slot.power + lost + _times(y, w_above)
                cost += y.real * w_above
        elif node.source != NONE:
            x, p, q = g.supply[s, node.source], slot.power.real, slot.power.imag
            beyond = max(x.min_p - p, p - x.max_p, x.min_q - q, q - x.max_q)
            fine += beyond + PER_LIMIT if beyond > 0 else 0.0
            head.drawn = slot.power
        if not mode and run.is_priced and (slot.row != NONE or node.source != NONE):
            drawn = load.constant.real + load.by_w.real * slot.w
            drawn += load.by_vm.real * math.sqrt(slot.w)
            cost = price.loss_price * (cost + slot.shunt.real * slot.w) + price.import_price * drawn
            place.cost += cost
        if run.has_paths and s == g.listed[total.state if mode else g.stage[t, 0].state]:
            fine += follow_path(g, t, n)
        if fine:
            _list_as_broken(g, t, slot.node)
        if flow.excess:
            fine += 50 * abs(flow.excess) + PER_LIMIT
            if abs(flow.excess) > most:
                worst, most = slot.node, abs(flow.excess)
        if fine:
            units = int(min(fine, 10 * PER_COLLAPSE) / FINE_UNIT)
            if mode:
                place.fault_fine, total.fault_fine = (
                    place.fault_fine + units,
                    total.fault_fine + units,
                )
            else:
                place.fine, total.fine = place.fine + units, total.fine + units
        for at in range(node.link, node.end_link if node.is_busbar else 0):
            link = g.link[at]
            if g.place[t, link.other].via == link.branch:
                below = g.flow[s, link.other]
                moved = abs(slot.w - below.w_busbar)
                if moved > max(below.room[mode] - max(margin, derated), 2 * _tolerance(g)):
                    wake(g, t, link.other)
                room = min(room, below.room[0] - moved)
                fault_room = min(fault_room, below.room[1] - moved)
    # A feeder's far end moves somewhat more than its busbar.
    head.room[0], head.room[1] = 0.7 * room, 0.7 * fault_room
    if worst != NONE:
        _list_as_broken(g, t, worst)


@compiled
def _list_as_broken(g: Tables, t: int, node: int) -> None:
    """For `choose_upgrades`, once in each move or outage."""
    total, place = g.total[0], g.place[t, node]
    if place.listed_in != total.episode:
        place.listed_in, g.note[total.broken].broken = total.episode, t * len(g.node) + node
        total.broken += 1
