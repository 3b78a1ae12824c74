"""What one outage does to a plan, under a given switching.

It is tried on the stage's own tree and taken back, so it costs only the feeders that it touches.
"""

from ...grid.arrays import NONE
from .compiling import compiled
from .evaluator import running_row, settle
from .money import is_built
from .parameters import PER_DARK_PART
from .tables import FINE_UNIT, MOST_OPERATIONS, NO_SUCH_CIRCUIT, Tables
from .trees import close_branch, fed_by, feeders_at, has_supply, new_mark, open_branch, touch, wake
from .trials import keep


@compiled
def can_strike(g: Tables, c: int) -> bool:
    """Not if the element is unbuilt or without voltage."""
    outage = g.outage[c, 0]
    if outage.own == NONE:
        return True
    gear = g.gear[outage.stage, outage.own]
    if outage.branch != NONE:
        survivor = g.listed[g.variant[gear.variant].survivors + outage.circuit]
        if survivor == NO_SUCH_CIRCUIT:
            return False
    return gear.is_in_use or (outage.strikes_when_open and is_built(g, outage.stage, outage.own))


@compiled
def is_dead(g: Tables, c: int, b: int) -> bool:
    for at in range(g.outage[c, 0].dead, g.outage[c, 0].end_dead):
        if g.listed[at] == b:
            return not is_outlasted(g, c)
    return False


@compiled
def is_outlasted(g: Tables, c: int) -> bool:
    """Whether another circuit runs on beside the faulty one."""
    t, b = g.outage[c, 0].stage, g.outage[c, 0].branch
    return b != NONE and g.gear[t, b].is_in_use and running_row(g, b, g.gear[t, b].variant) != NONE


@compiled
def may_operate(g: Tables, c: int, b: int) -> bool:
    branch = g.branch[b]
    may_open = branch.is_operable and g.gear[g.outage[c, 0].stage, b].is_in_use
    return (may_open or (branch.can_open and not branch.stays_on)) and not is_dead(g, c, b)


@compiled
def strike(g: Tables, c: int, entry: int) -> int:
    """Within a trial: isolate the fault, switch as an entry of ``switching`` says, and solve.

    The entry lists ties, each after the branches that open for it, if any do. The outage then
    ``holds`` what is closed for it. Returns the number of operations; NONE if they do not fit.
    """
    total, outage, switching = g.total[0], keep(g, g.outage, c, 0), g.switching[entry]
    t, count, fits = outage.stage, 0, True
    total.outage, total.state, total.end_state = c, outage.state, outage.end_state
    total.episode, outage.held = total.stamp, 0
    keep(g, g.stage, t, 0).changed = 0
    if is_outlasted(g, c):
        touch(g, t, outage.branch)
    else:
        for at in range(outage.dead, outage.end_dead):
            open_branch(g, t, g.listed[at])
    for n in range(switching.operations):
        b = switching.operated[n]
        operations = g.variant[g.gear[t, b].variant].operations
        if not may_operate(g, c, b):
            fits = False
        elif fed_by(g, t, b) != NONE:
            open_branch(g, t, b)
            count += operations
            fits &= g.gear[t, b].is_in_use
        else:
            fits &= operations == 1 and not g.gear[t, b].is_in_use and close_branch(g, t, b)
            fits = fits and _hold_path(g, c, b)
    for n in range(switching.operations):
        branch = g.branch[switching.operated[n]]
        fits &= has_supply(g, t, branch.tail) and has_supply(g, t, branch.head)
    for node in range(len(g.node) if g.run[0].is_stricter else 0):
        wake(g, t, node)
    settle(g)
    count += outage.held + (outage.further if outage.held else 0)
    return count if fits and count <= g.run[0].most_operations else NONE


@compiled
def _hold_path(g: Tables, c: int, tie: int) -> bool:
    """The tie, and the branches that lead to it and are not in use without a fault."""
    outage = g.outage[c, 0]
    t, fits = outage.stage, True
    node = fed_by(g, t, tie)
    while g.place[t, node].via != NONE and not g.gear[t, g.place[t, node].via].is_in_use:
        b = g.place[t, node].via
        for n in range(outage.held):
            if outage.holds[n] == b:
                return fits
        if outage.held == MOST_OPERATIONS:
            return False
        outage.holds[outage.held], outage.held = b, outage.held + 1
        fits &= may_operate(g, c, b)
        node = g.place[t, node].parent
    return fits


@compiled
def find_dark(g: Tables, c: int) -> tuple[int, int]:
    """List in ``note.found`` the nodes that stay dark, each part after its root, and mark them.

    Returns their number, and the fine for the load among them that has a route, or is too much.
    """
    outage, mark, count = g.outage[c, 0], new_mark(g), 0
    t, stage = outage.stage, g.stage[outage.stage, 0]
    if is_outlasted(g, c):
        return 0, 0
    for at in range(outage.dark, outage.end_dark):
        g.note[g.listed[at]].mark = mark
    for end in range(2 * outage.dead, 2 * outage.end_dead):
        branch = g.branch[g.listed[end // 2]]
        root = branch.head if end % 2 else branch.tail
        if g.place[t, root].via != NONE or g.node[root].source != NONE or g.note[root].mark == mark:
            continue
        g.note[count].found, g.note[root].mark, n, count = root, mark, count, count + 1
        while n < count:
            node, n = g.note[n].found, n + 1
            stage.changed |= g.place[t, node].bit
            for at in range(g.node[node].link, g.node[node].end_link):
                other = g.link[at].other
                if g.place[t, other].via == g.link[at].branch:
                    g.note[count].found, g.note[other].mark, count = other, mark, count + 1
    _mark_routes(g, c, count, mark)
    fine, most = 0.0, 0.0
    for n in range(count):
        node = g.note[n].found
        if g.place[t, node].is_powered and g.note[node].mark > mark:
            fine += PER_DARK_PART / count + (0.0 if fine else PER_DARK_PART)
    for at in range(outage.state, outage.end_state):
        lost = 0.0
        for n in range(count):
            lost += g.load[g.listed[at], g.note[n].found].consumed
        most = max(most, lost)
    if most > g.run[0].most_unrestored:
        fine += PER_DARK_PART * (2 - g.run[0].most_unrestored / most)
    return count, int(fine / FINE_UNIT)


@compiled
def _mark_routes(g: Tables, c: int, count: int, mark: int) -> None:
    """Raise the mark of the dark nodes that built branches join to a source."""
    t, grows = g.outage[c, 0].stage, True
    while grows:
        grows = False
        for turn in range(2 * count):
            node = g.note[turn if turn < count else 2 * count - 1 - turn].found
            for at in range(g.node[node].link, g.node[node].end_link):
                b, other = g.link[at].branch, g.link[at].other
                if g.note[node].mark > mark or g.note[other].mark == mark:
                    continue
                is_on = g.gear[t, b].is_in_use
                if not is_dead(g, c, b) and (is_on or (may_operate(g, c, b) and is_built(g, t, b))):
                    g.note[node].mark, grows = mark + 1, True
                    g.stage[t, 0].changed |= feeders_at(g, t, b)
