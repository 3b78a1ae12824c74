"""Switch one stage as another is, also after faults, so that both need the same purchases."""

from ..compiling import compiled
from ..restoring import copy_switching
from ..tables import Tables
from ..trees import feeders_at, trace_loop
from ..trials import keep
from .open_point import exchange, is_tie


@compiled
def align(g: Tables, t: int, model: int, feeders: int) -> None:
    """In these feeders of stage t, and in those that their ties lead to."""
    run = g.run[0]
    for n in range(2 * run.seeds):
        tie = g.note[n % run.seeds].seed
        if g.gear[model, tie].is_in_use and feeders_at(g, t, tie) & feeders and is_tie(g, t, tie):
            for at in range(trace_loop(g, t, tie)[1]):
                cut = g.place[t, g.note[at].loop].via
                if g.branch[cut].can_open and not g.gear[model, cut].is_in_use:
                    feeders |= feeders_at(g, t, tie)
                    exchange(g, t, tie, cut)
                    break
    for n in range(run.actives):
        c = g.note[n].active
        if g.outage[c, 0].stage == t and g.outage[c, 0].feeders & feeders:
            alike = g.outage[c, 0].alike
            while alike != c and g.outage[alike, 0].stage != model:
                alike = g.outage[alike, 0].alike
            copy_switching(g.outage[alike, 0], keep(g, g.outage, c, 0))
            keep(g, g.stage, t, 0).changed |= g.outage[c, 0].feeders
    run.work += run.seeds // 2
