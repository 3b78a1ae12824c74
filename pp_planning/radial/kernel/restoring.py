"""The switching after a fault that adds least to the cost. Outages share their purchases.

The search is best first: ties feed what is dark, and then open points move to relieve a feeder.
"""

import math

from ...grid.arrays import NONE
from .compiling import compiled
from .evaluator import running_row, settle
from .fitting import added_price, fit
from .money import hold, is_built, spare
from .outages import can_strike, find_dark, may_operate, strike
from .parameters import MENDING_ROUNDS, PER_LIMIT
from .tables import FINE_UNIT, MOST_OPERATIONS, Table, Tables
from .trees import fed_by, feeders_at, has_supply, touch, trace_loop
from .trials import begin, bias, chance, keep, undo
from .upgrades import buy_upgrades, choose_upgrades, row_on_offer

# The entries of ``switching`` that hold the best so far, and what it closes. Others wait behind.
_BEST, _HELD, _WAITING = 0, 1, 2


@compiled
def restore(g: Tables, c: int, tries: int) -> bool:
    """Keep the outage's switching if it holds, or else find and equip the cheapest.

    With no ``tries`` it is only judged. Returns whether it holds with nothing bought.
    """
    outage, best, t = keep(g, g.outage, c, 0), g.switching[_BEST], g.outage[c, 0].stage
    before = g.total[0].cost
    if not can_strike(g, c):
        outage.operations = g.switching[_HELD].operations = 0
        _adopt(g, c, 0, feeders_at(g, t, outage.own))
        return True
    copy_switching(outage, best)
    price, fine, feeders = _try(g, c, _BEST, -1.0)
    if tries and price > 0:
        forget(g, c)
        _search(g, c, spare(g), tries, price)
        price, fine, feeders = _try(g, c, _BEST, -1.0)
        if price * (1 - g.run[0].noise) > spare(g):
            _adopt(g, c, max(fine, 1), feeders)
            return False
        for _ in range(MENDING_ROUNDS):
            if not buy_upgrades(g, t):
                break
            settle(g)
            price, fine, feeders = _try(g, c, _BEST, -1.0)
    copy_switching(best, outage)
    _adopt(g, c, fine, feeders)
    return not fine and g.total[0].cost <= before + 1e-9 * abs(before)


@compiled
def forget(g: Tables, c: int) -> None:
    """Give up the outage's switching, and with it the ties that nothing else needs."""
    outage = keep(g, g.outage, c, 0)
    for n in range(outage.held):
        hold(g, outage.stage, outage.holds[n], -1)
    outage.operations, outage.held = 0, 0
    keep(g, g.stage, outage.stage, 0).changed |= outage.feeders


@compiled
def _adopt(g: Tables, c: int, fine: int, feeders: int) -> None:
    outage, closed = g.outage[c, 0], g.switching[_HELD]
    for n in range(closed.operations):
        is_new = not is_built(g, outage.stage, closed.operated[n])
        hold(g, outage.stage, closed.operated[n], 1)
        if is_new:  # It may give a route to load that other outages leave dark.
            touch(g, outage.stage, closed.operated[n])
    for n in range(outage.held):
        hold(g, outage.stage, outage.holds[n], -1)
    for n in range(closed.operations):
        outage.holds[n] = closed.operated[n]
    g.total[0].fine += fine - outage.fine
    outage.held, outage.fine, outage.feeders = closed.operations, fine, feeders
    settle(g)


@compiled
def copy_switching(source: Table, target: Table) -> None:
    target.operations = source.operations
    for n in range(source.operations):
        target.operated[n] = source.operated[n]


@compiled
def _search(g: Tables, c: int, most: float, tries: int, least: float) -> None:
    """``least`` is the price of the best entry so far, and ``most`` what may be spent."""
    run, t = g.run[0], g.outage[c, 0].stage
    most /= 1 - run.noise
    run.waiting = _WAITING + 1
    g.switching[_WAITING].operations, g.switching[_WAITING].guess = 0, 0.0
    # What restores the same fault in another stage may already be paid for.
    alike = g.outage[c, 0].alike
    while alike != c and not g.outage[alike, 0].operations:
        alike = g.outage[alike, 0].alike
    if alike != c:
        copy_switching(g.outage[alike, 0], g.switching[run.waiting])
        g.switching[run.waiting].guess, run.waiting = -1.0, run.waiting + 1
    for _ in range(tries + (alike != c)):
        entry, guess = NONE, min(least, most)
        for n in range(_WAITING, run.waiting):
            if g.switching[n].guess < guess:
                entry, guess = n, g.switching[n].guess
        if entry == NONE:
            break
        g.switching[entry].guess = math.inf
        price, _, _ = _try(g, c, entry, min(least, most))
        if price < least:
            least = price
            copy_switching(g.switching[entry], g.switching[_BEST])
    # A second circuit outlasts the fault, but mostly leaves the same need to the next line.
    b = g.outage[c, 0].branch
    if b != NONE and g.gear[t, b].is_in_use:
        twin, present = NONE, g.gear[t, b].variant
        least /= 1 + 3 * chance(g) * g.branch[b].is_line
        for k in range(g.branch[b].variant, g.branch[b].end_variant):
            at = g.outage[c, 0].circuit
            is_gain = g.listed[g.variant[k].survivors + at] >= 0
            is_gain &= g.listed[g.variant[present].survivors + at] == NONE
            price = added_price(g, t, b, k)
            if is_gain and price < least and row_on_offer(g, t, b, k) != NONE:
                least, twin = price, k
        if twin != NONE:
            g.switching[_BEST].operations = 0
            fit(g, t, b, twin)
            settle(g)


@compiled
def _try(g: Tables, c: int, entry: int, to_beat: float) -> tuple[float, int, int]:
    """The price of making an entry hold, its fine as it is, and the feeders that it bears on.

    Longer switchings that may cost less than ``to_beat`` are added to those that wait.
    """
    run, outage, since = g.run[0], g.outage[c, 0], g.total[0].broken
    t, mark = outage.stage, begin(g)
    operations = strike(g, c, entry)
    dark, fine = find_dark(g, c)
    for_ties = 0.0
    for n in range(outage.held):
        b = g.switching[_HELD].operated[n] = outage.holds[n]
        for_ties += _tie_price(g, t, b)
    g.switching[_HELD].operations = outage.held
    price = for_ties + choose_upgrades(g, t, since) + run.penalty * fine * FINE_UNIT
    if operations == NONE:
        price, fine = math.inf, fine + int(1e3 / FINE_UNIT)
    elif for_ties < to_beat and price > 0:
        if fine and operations < run.most_operations:
            _add_ties(g, c, entry, dark, for_ties)
        elif not fine and operations + 2 <= run.most_operations:
            _add_shifts(g, c, entry, since, for_ties)
    fine, feeders = fine + g.total[0].fault_fine, g.stage[t, 0].changed
    undo(g, mark)
    return price, fine, feeders


@compiled
def _add(g: Tables, entry: int, cut: int, tie: int, guess: float) -> None:
    run = g.run[0]
    if run.waiting < len(g.switching) and g.switching[entry].operations + 2 <= MOST_OPERATIONS:
        new, run.waiting = g.switching[run.waiting], run.waiting + 1
        copy_switching(g.switching[entry], new)
        if cut != NONE:
            new.operated[new.operations], new.operations = cut, new.operations + 1
        new.operated[new.operations], new.operations = tie, new.operations + 1
        # Among equals the fewest operations come first, in any order.
        new.guess = guess + 1e-12 * run.penalty * (new.operations + chance(g))


@compiled
def _tie_price(g: Tables, t: int, b: int) -> float:
    k = g.gear[t, b].variant
    if is_built(g, t, b):
        return 0.0
    return bias(g, b) * added_price(g, t, b, k) if g.offer[t, k].may_choose else math.inf


@compiled
def _add_ties(g: Tables, c: int, entry: int, dark: int, paid: float) -> None:
    """Each tie into a dark part."""
    t, mark = g.outage[c, 0].stage, g.run[0].mark
    for n in range(dark):
        node = g.node[g.note[n].found]
        for at in range(node.link, node.end_link):
            b = g.link[at].branch
            if g.note[g.link[at].other].mark < mark and may_operate(g, c, b):
                _add(g, entry, NONE, b, paid + _tie_price(g, t, b))


@compiled
def _add_shifts(g: Tables, c: int, entry: int, since: int, paid: float) -> None:
    """For each tie at a feeder that breaks a limit, the best place to open its loop."""
    t, strained = g.outage[c, 0].stage, 0
    for n in range(since, g.total[0].broken):
        node = g.note[n].broken % len(g.node)
        if g.place[t, node].fault_fine:
            strained |= -1 if g.node[node].is_busbar else g.place[t, node].bit
    for b in range(len(g.branch)):
        branch = g.branch[b]
        if g.gear[t, b].is_in_use or not feeders_at(g, t, b) & strained:
            continue
        if fed_by(g, t, b) != NONE or not may_operate(g, c, b):
            continue
        if has_supply(g, t, branch.tail) and has_supply(g, t, branch.head):
            cut, change = _best_cut(g, c, b)
            if cut != NONE:
                left = max(g.run[0].for_loading + change, 0.0)
                _add(g, entry, cut, b, paid + _tie_price(g, t, b) + left)
    g.run[0].work += len(g.branch) // 2


@compiled
def _best_cut(g: Tables, c: int, tie: int) -> tuple[int, float]:
    """With about how much it changes the price of the loop's overloads. NONE if none helps.

    Opening a branch sends its flow the other way round the loop. Where the price is the same,
    less loss means a better voltage.
    """
    outage = g.outage[c, 0]
    t, s = (
        outage.stage,
        g.listed[outage.state + int(chance(g) * (outage.end_state - outage.state))],
    )
    first, count = trace_loop(g, t, tie)
    best, least, as_it_is = NONE, 0.0, 0.0
    for at in range(-1, count):
        moved, cut = 0j, tie
        if at >= 0:
            node = g.note[at].loop
            cut, moved = g.place[t, node].via, g.flow[s, node].power * (1 if at < first else -1)
            if not (g.gear[t, cut].is_in_use and may_operate(g, c, cut)):
                continue
        price = losses = 0.0
        for n in range(-1, count):
            b, power, w = tie, moved, 1.0
            if n >= 0:
                flow, b = g.flow[s, g.note[n].loop], g.place[t, g.note[n].loop].via
                power, w = flow.power - (moved if n < first else -moved), flow.w
            k = g.gear[t, b].variant
            row, square = g.row[running_row(g, b, k)], (power.real**2 + power.imag**2) / w
            losses += row.z.real * square
            if square > (row.capacity * g.bound[s, b, 1]) ** 2:
                beyond = math.sqrt(square) / (g.variant[k].strongest * g.bound[s, b, 1]) - 1
                price += g.offer[t, k].step * bias(g, b)
                price += g.run[0].penalty * (10 * beyond + PER_LIMIT) if beyond > 0 else 0.0
        price += 1e-9 * g.run[0].penalty * losses * (1 + 0.1 * g.run[0].noise * chance(g))
        if at < 0:
            least = as_it_is = price
        elif price < least:
            best, least = cut, price
    g.run[0].work += count * count // 4
    return best, least - as_it_is
