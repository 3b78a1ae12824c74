"""Move an open point: close a tie, and open another branch of its loop."""

import math

from ....grid.arrays import NONE
from ..compiling import compiled
from ..evaluator import settle
from ..money import use
from ..parameters import BY_LOSSES, CHAIN, STRIDE
from ..tables import Tables
from ..trees import close_branch, fed_by, feeders_at, has_supply, open_branch, trace_loop
from ..trials import any_of, chance, keep


@compiled
def is_tie(g: Tables, t: int, b: int) -> bool:
    branch = g.branch[b]
    if g.gear[t, b].is_in_use or branch.is_standby or fed_by(g, t, b) != NONE:
        return False
    return has_supply(g, t, branch.tail) and has_supply(g, t, branch.head)


@compiled
def move_open_points(g: Tables, t: int, tie: int, is_guided: bool) -> bool:
    """In this stage, and mostly in others too. Further ties of the same feeders may follow."""
    run, spread = g.run[0], chance(g)
    cut = _cut_by_losses(g, t, tie) if is_guided else _any_cut(g, t, tie)
    if cut == NONE:
        return False
    while True:
        feeders = feeders_at(g, t, tie)
        for other in range(len(g.stage)):
            is_later, is_earlier = g.precedes[t, other], g.precedes[other, t]
            is_taken = spread < 0.5 or (is_later if spread < 0.65 else spread < 0.85 and is_earlier)
            if other == t or is_taken:
                exchange(g, other, tie, cut)
        last, cut = cut, NONE
        # After a move at random the losses often show how the neighbours should give way.
        follows_losses = run.is_priced and not is_guided and chance(g) < BY_LOSSES
        if follows_losses:
            settle(g)
        for _ in range(run.seeds if follows_losses or chance(g) < CHAIN else 0):
            tie = g.note[any_of(g, run.seeds)].seed
            if tie != last and feeders_at(g, t, tie) & feeders and is_tie(g, t, tie):
                cut = _cut_by_losses(g, t, tie) if follows_losses else _any_cut(g, t, tie)
                if cut != NONE:
                    break
        if cut == NONE:
            return True


@compiled
def _cut_by_losses(g: Tables, t: int, tie: int) -> int:
    """The better the likelier, and NONE for the tie itself.

    Opening a branch that carries ``I`` sends ``I`` round the loop, whose resistance is ``R``. The
    losses change by (Civanlar et al., 1988)::

        R·|I|² − 2·Re(I*·(E − E')),     E = Σ r·I over the cut's side, and E' over the other
    """
    first, count = trace_loop(g, t, tie)
    for n in range(count):
        g.note[n].price = 0.0
    for at in range(g.stage[t, 0].state, g.stage[t, 0].end_state):
        s = g.listed[at]
        resistance, drop = g.row[g.gear[t, tie].variant].z.real, 0j
        for n in range(count):
            r = g.row[g.gear[t, g.place[t, g.note[n].loop].via].variant].z.real
            resistance += r
            drop += (r if n < first else -r) * g.flow[s, g.note[n].loop].power
        for n in range(count):
            flow = g.flow[s, g.note[n].loop]
            pull = (flow.power * drop.conjugate()).real * (2 if n < first else -2)
            change = resistance * (flow.power.real**2 + flow.power.imag**2) - pull
            g.note[n].price += g.state[s].loss_price * change / flow.w
        g.run[0].work += count // 2
    heat = g.run[0].heat / len(g.stage)
    cut, least = NONE, heat * math.log(-math.log(chance(g) + 1e-300))
    for n in range(count):
        b = g.place[t, g.note[n].loop].via
        if g.branch[b].can_open and g.note[n].price < least + 8 * heat:
            score = g.note[n].price + heat * math.log(-math.log(chance(g) + 1e-300))
            if score < least:
                cut, least = b, score
    return cut


@compiled
def _any_cut(g: Tables, t: int, tie: int) -> int:
    """Mostly near the tie."""
    first, count = trace_loop(g, t, tie)
    start, end = (0, first) if chance(g) < 0.5 else (first, count)
    steps = int(-STRIDE * math.log(1 - chance(g)))
    if chance(g) < 0.15:
        steps = any_of(g, end - start)
    cut = NONE
    for n in range(start, end):
        b = g.place[t, g.note[n].loop].via
        if g.branch[b].can_open and steps >= 0:
            cut, steps = b, steps - 1
    return cut


@compiled
def exchange(g: Tables, t: int, tie: int, cut: int) -> None:
    """Nothing changes in a stage in which they are not on one loop."""
    if not is_tie(g, t, tie) or fed_by(g, t, cut) == NONE:
        return
    open_branch(g, t, cut)
    if not close_branch(g, t, tie):
        close_branch(g, t, cut)
        return
    use(g, t, cut, False)
    # A restoration that closed the tie leads to the same tree if it closes the cut instead.
    for n in range(g.run[0].actives):
        c = g.note[n].active
        for at in range(g.outage[c, 0].operations if g.outage[c, 0].stage == t else 0):
            if g.outage[c, 0].operated[at] == tie:
                keep(g, g.outage, c, 0).operated[at] = cut
