"""Give up purchases and restorations in some feeders, for mending to buy what is still needed."""

from ..compiling import compiled
from ..fitting import fit
from ..restoring import forget
from ..tables import Tables
from ..trees import feeders_at
from ..trials import any_of, chance


@compiled
def tear_up(g: Tables, t: int, feeders: int, share: float) -> None:
    """In this stage and those before it. A purchase falls away only if all outages give it up."""
    run = g.run[0]
    if run.actives and chance(g) < 0.5:
        for _ in range(run.actives):  # Also where the outages of these feeders send their load.
            outage = g.outage[g.note[any_of(g, run.actives)].active, 0]
            if outage.feeders & feeders:
                feeders |= outage.feeders
                break
    for n in range(run.seeds):
        b = g.note[n].seed
        is_bought = g.variant[g.gear[t, b].variant].kit != 0 and g.gear[t, b].users > 0
        is_near = is_bought and g.branch[b].is_line and feeders_at(g, t, b) & feeders != 0
        if is_near and chance(g) < share:
            give_up(g, t, b)
    run.work += run.seeds // 4


@compiled
def give_up(g: Tables, t: int, b: int) -> None:
    """A branch's purchase, and the restorations that close it."""
    fit(g, t, b, g.offer[t, g.gear[t, b].variant].plainer)
    for n in range(g.run[0].actives if g.gear[t, b].users > g.gear[t, b].is_in_use else 0):
        outage = g.outage[g.note[n].active, 0]
        for at in range(outage.held if g.precedes[outage.stage, t] else 0):
            if outage.holds[at] == b:
                forget(g, g.note[n].active)
                break
