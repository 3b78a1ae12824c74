"""One move after another: change the plan, mend it at least cost, and keep it or take it back."""

import math
from typing import Any

from ...grid.arrays import NONE
from .compiling import SOURCE, by_reference, compiled, entry_point
from .evaluator import settle
from .money import date, fines, hold, is_built, penalised_cost, spare
from .moves.align import align
from .moves.open_point import is_tie, move_open_points
from .moves.resize import can_resize, resize
from .moves.shift_in_time import bring_forward, comes_later
from .moves.tear_up import give_up, tear_up
from .parameters import BY_LOSSES, NOISE, ON_LAST_STAGE, SWITCHINGS_TRIED, TEAR_UP
from .restoring import forget, restore
from .tables import FINE_UNIT, Tables
from .trees import feeders_at, put_to_sleep, wake
from .trials import any_of, begin, chance, keep, undo
from .upgrades import is_hopeless, mend

OPEN_POINT, GIVE_UP, BUILD_TIE, RESIZE, SOONER, ALIGN = range(6)
# How often each is drawn. One that finds no branch to act on costs next to nothing.
_SHARES = 0.42, 0.27, 0.12, 0.14, 0.03, 0.02
WALK, CHECK, LOAD, DO_WITHOUT = range(4)
# What one outage buys may undo another's switching, so the check repeats until nothing changes.
_MOST_CHECKS = 4
_EXACT_W = 2e-7


@compiled
def _walk(g: Tables, work: int) -> None:
    run = g.run[0]
    while run.work < work:
        run.ceiling = penalised_cost(g) - run.heat * math.log(1 - chance(g))
        run.noise, run.salt, run.work = NOISE * chance(g), run.random, run.work + 20
        _start(g)
        if not (_change(g) and penalised_cost(g) <= run.ceiling):
            undo(g, 0)
            put_to_sleep(g)


@compiled
def _start(g: Tables) -> None:
    """A new trial, with all before it kept."""
    total, g.run[0].journal = g.total[0], 0
    begin(g)
    total.episode, total.broken = total.stamp, 0
    for t in range(len(g.stage)):
        keep(g, g.stage, t, 0).changed = 0


@compiled
def _suits(g: Tables, move: int, t: int, b: int) -> bool:
    if move == OPEN_POINT:
        return is_tie(g, t, b)
    if move == GIVE_UP:
        return g.variant[g.gear[t, b].variant].kit != 0 and g.gear[t, b].users > 0
    if move == BUILD_TIE:
        return g.run[0].actives > 0 and not is_built(g, t, b)
    if move == RESIZE:
        return can_resize(g, t, b)
    if move == ALIGN:
        return len(g.stage) > 1
    return g.gear[t, b].users > 0 and comes_later(g, t, b) != g.gear[t, b].variant


@compiled
def _change(g: Tables) -> bool:
    """One move, and the mending after it. False once it has passed the ceiling."""
    run, move, lot = g.run[0], 0, chance(g)
    while lot > _SHARES[move] and move < ALIGN:
        lot, move = lot - _SHARES[move], move + 1
    t = any_of(g, len(g.stage))
    if chance(g) < ON_LAST_STAGE:
        t = _last_after(g, t)
    b = NONE
    for _ in range(min(run.seeds, 200)):
        run.work += 1
        seed = g.note[any_of(g, run.seeds)].seed
        if _suits(g, move, t, seed):
            b = seed
            break
    if b == NONE:
        return False
    is_guided = move == OPEN_POINT and run.is_priced and chance(g) < BY_LOSSES
    feeders = feeders_at(g, t, b) if g.branch[b].is_line and move != ALIGN else -1
    if not is_guided and chance(g) < TEAR_UP:
        share = 1.5 * chance(g) ** 2 + 0.05
        tear_up(g, _last_after(g, t) if move == ALIGN else t, feeders, share)
    if move == OPEN_POINT:
        if not move_open_points(g, t, b, is_guided):
            return False
    elif move == GIVE_UP:
        give_up(g, t, b)
    elif move == BUILD_TIE:  # It is paid for while the outages choose, so it is free to them.
        hold(g, t, b, 1)
    elif move == RESIZE:
        resize(g, t, b)
    elif move == SOONER:
        bring_forward(g, t, b)
    else:
        feeders, only = feeders_at(g, t, b) if chance(g) < 0.5 else -1, any_of(g, 2 * len(g.stage))
        for other in range(len(g.stage)):
            if other != t and (other == only or only >= len(g.stage)):
                align(g, other, t, feeders)
    if g.branch[b].is_line and not g.total[0].fine and is_hopeless(g, t):
        return False
    holds = mend(g) and _restore_touched(g, SWITCHINGS_TRIED)
    if move == BUILD_TIE:
        hold(g, t, b, -1)
    return holds and _restore_touched(g, 0)


@compiled
def _last_after(g: Tables, t: int) -> int:
    while t + 1 < len(g.stage) and g.stage[t + 1, 0].parent == t:
        t += 1
    return t


@compiled
def _do_without(g: Tables, b: int) -> None:
    """Give up a branch's purchase and those around it, and mend that whatever it costs."""
    _start(g)
    for t in range(len(g.stage)):
        if t == _last_after(g, t):
            tear_up(g, t, feeders_at(g, t, b), 2 * chance(g))
            give_up(g, t, b)
    mend(g)
    _restore_touched(g, 10 * SWITCHINGS_TRIED)
    _restore_touched(g, 0)


@compiled
def _restore_touched(g: Tables, tries: int) -> bool:
    """The active outages that bear on a changed feeder, in any order."""
    run, count = g.run[0], 0
    for n in range(run.actives):
        outage = g.outage[g.note[n].active, 0]
        if outage.feeders & g.stage[outage.stage, 0].changed:
            count += 1
            at = any_of(g, count)
            g.note[count - 1].turn = g.note[at].turn
            g.note[at].turn = g.note[n].active
    for n in range(count):
        c = g.note[n].turn
        restore(g, c, tries)
        if run.penalty * FINE_UNIT * g.outage[c, 0].fine > spare(g):
            return False
    return True


@compiled
def _solve_all(g: Tables) -> None:
    _start(g)
    for entry in range(g.place.size):
        wake(g, entry // len(g.node), entry % len(g.node))
    settle(g)


@compiled
def _check(g: Tables) -> None:
    """Solve everything anew, and mend it. Each outage that takes a purchase becomes active."""
    run, stale, tolerance = g.run[0], g.run[0].stale, g.run[0].tolerance
    run.noise, run.stale, run.tolerance = 0.0, 0.0, _EXACT_W
    for left in range(_MOST_CHECKS, -1, -1):
        _solve_all(g)
        mend(g)
        before, fitted = penalised_cost(g), run.fitted
        for c in range(len(g.outage)):
            holds = restore(g, c, 10 * SWITCHINGS_TRIED if left else 0)
            if holds and not g.note[c].is_active:
                operations = g.outage[c, 0].operations
                forget(g, c)
                g.outage[c, 0].operations = operations
            elif not g.note[c].is_active:
                g.note[c].is_active, g.note[run.actives].active = True, c
                run.actives += 1
        if run.fitted == fitted and abs(penalised_cost(g) - before) <= 1e-12 * abs(before):
            break
    run.stale, run.tolerance = stale, tolerance
    _solve_all(g)


def _entry() -> Any:
    source = SOURCE

    def act(tables: Tables, action: int, argument: int) -> float:
        """Returns the cost with the fines. A walk takes the work to end at, the other a branch."""
        g = by_reference(tables)
        g.run[0].ceiling = math.inf
        if action == WALK:
            _walk(g, argument)
        elif action == CHECK:
            _check(g)
        elif action == DO_WITHOUT:
            _do_without(g, argument)
        elif len(source):
            _solve_all(g)
            for j in range(len(g.purchase)):
                date(g, j)
            for entry in range(g.gear.size):
                hold(g, entry // len(g.branch), entry % len(g.branch), 0)
            for n in range(g.run[0].actives):
                restore(g, g.note[n].active, 0)
        g.run[0].fines = fines(g)
        return penalised_cost(g)

    return entry_point(act)


act = _entry()
