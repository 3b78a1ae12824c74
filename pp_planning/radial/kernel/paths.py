"""What a node's path to its source must give it: its phases, and an impedance within limits."""

from ...grid.arrays import NONE
from .compiling import compiled
from .parameters import PER_DARK_PART, PER_LIMIT
from .tables import Tables
from .trees import wake


@compiled
def follow_path(g: Tables, t: int, n: int) -> float:
    """For a slot whose parent is done. Returns its fine. Short circuits count without a fault."""
    slot = g.slot[n]
    node, place = g.node[slot.node], g.place[t, slot.node]
    phases, cold, hot = -1, node.z_cold, node.z_hot
    if slot.branch != NONE:
        above, branch = g.place[t, place.parent], g.branch[slot.branch]
        k = g.gear[t, slot.branch].variant
        passes = above.phases if not branch.takes else 0 if branch.takes & ~above.phases else -1
        phases, z = passes & g.variant[k].phases, g.row[k].z
        cold, hot = above.z_cold + z, above.z_hot + z + branch.heat * z.real
    if phases != place.phases or cold != place.z_cold:
        for at in range(node.link, node.end_link if node.is_busbar else 0):
            if g.place[t, g.link[at].other].via == g.link[at].branch:
                wake(g, t, g.link[at].other)
    place.phases, place.z_cold, place.z_hot, place.too_far = phases, cold, hot, 0.0
    fine = PER_DARK_PART if slot.is_needed and node.phases & ~phases else 0.0
    if g.total[0].outage == NONE and slot.is_needed:
        place.too_far = max(abs(hot) - node.most_z, 0.0)
        beyond = max(place.too_far / node.most_z, node.least_z / (abs(cold) + 1e-12) - 1)
        fine += 10 * min(beyond, 10.0) + PER_LIMIT if beyond > 0 else 0.0
    return fine
