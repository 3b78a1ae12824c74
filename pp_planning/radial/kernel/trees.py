"""Opening and closing branches in a stage's forest, and noting what must be solved again."""

from ...grid.arrays import NONE
from .compiling import compiled
from .tables import Tables
from .trials import keep


@compiled
def wake(g: Tables, t: int, node: int) -> None:
    """Have the node's feeder solved at the next `settle`."""
    run, entry = g.run[0], t * len(g.node) + node
    g.note[entry].is_stale = True
    if not g.note[entry].is_queued:
        g.note[entry].is_queued, g.note[run.back].queue = True, entry
        run.back = (run.back + 1) % len(g.note)


@compiled
def put_to_sleep(g: Tables) -> None:
    """After a change has been taken back."""
    run = g.run[0]
    while run.front != run.back:
        g.note[g.note[run.front].queue].is_queued = False
        run.front = (run.front + 1) % len(g.note)


@compiled
def feeders_at(g: Tables, t: int, b: int) -> int:
    """A bit for each feeder that the branch touches. In a large net, feeders share bits."""
    branch = g.branch[b]
    tail = 0 if g.node[branch.tail].is_busbar else g.place[t, branch.tail].bit
    head = 0 if g.node[branch.head].is_busbar else g.place[t, branch.head].bit
    return branch.bit | tail | head


@compiled
def touch(g: Tables, t: int, b: int) -> None:
    """Note that a branch changes."""
    keep(g, g.stage, t, 0).changed |= feeders_at(g, t, b)
    wake(g, t, g.branch[b].tail)
    wake(g, t, g.branch[b].head)


@compiled
def fed_by(g: Tables, t: int, b: int) -> int:
    """The node that a branch feeds; NONE if it is open."""
    branch = g.branch[b]
    if g.place[t, branch.head].via == b:
        return branch.head
    return branch.tail if g.place[t, branch.tail].via == b else NONE


@compiled
def has_supply(g: Tables, t: int, node: int) -> bool:
    while g.place[t, node].parent != NONE:
        node = g.place[t, node].parent
    return g.node[node].source != NONE


@compiled
def open_branch(g: Tables, t: int, b: int) -> None:
    node = fed_by(g, t, b)
    if node != NONE:
        touch(g, t, b)
        place = keep(g, g.place, t, node)
        place.parent, place.via = NONE, NONE


@compiled
def close_branch(g: Tables, t: int, b: int) -> bool:
    """Feed a dark part through it. False unless just one of its ends has supply."""
    above, node = g.branch[b].tail, g.branch[b].head
    is_fed = has_supply(g, t, above)
    if is_fed == has_supply(g, t, node):
        return False
    if not is_fed:
        above, node = node, above
    touch(g, t, b)
    while node != NONE:
        place = keep(g, g.place, t, node)
        if g.node[node].is_busbar:  # The path turns round, so feeders end elsewhere.
            wake(g, t, above)
        wake(g, t, node)
        following, via = place.parent, place.via
        place.parent, place.via = above, b
        above, node, b = node, following, via
    return True


@compiled
def trace_loop(g: Tables, t: int, tie: int) -> tuple[int, int]:
    """List in ``note.loop`` the nodes that the loop's branches feed, upward from each end.

    Returns how many are on the tail's side, and how many in all.
    """
    tail, head = g.branch[tie].tail, g.branch[tie].head
    mark = new_mark(g)
    node = head
    while node != NONE:
        g.note[node].mark, node = mark, g.place[t, node].parent
    node, count = tail, 0
    while g.note[node].mark != mark and g.place[t, node].parent != NONE:
        g.note[count].loop, count, node = node, count + 1, g.place[t, node].parent
    first, shared, node = count, node, head
    while node != shared and g.place[t, node].parent != NONE:
        g.note[count].loop, count, node = node, count + 1, g.place[t, node].parent
    return first, count


@compiled
def new_mark(g: Tables) -> int:
    g.run[0].mark += 2
    return g.run[0].mark
