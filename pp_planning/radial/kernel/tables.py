"""The kernel's tables, each an array of records. Sizes are named as in `problem.py`.

A *busbar* is a source, or the low side of a transformer. A *feeder* is what hangs on one branch of
a busbar, up to and with the next busbars. A source is a feeder by itself.
"""

from typing import Any, NamedTuple

import numpy as np

MOST_OPERATIONS = 9
"""After one fault. A rule that allows more is held to so many."""
NO_SUCH_CIRCUIT = -2
FINE_UNIT = 1e-6
"""Fines are whole numbers of this, so that they add up to exactly 0."""


def _record(**fields: str) -> np.dtype:
    """The names of the fields, by their type."""
    kinds = {"ints": "i8", "reals": "f8", "phasors": "c16", "flags": "?", "words": "u8"}
    kinds |= {"pairs": "(2,)f8", "lists": f"({MOST_OPERATIONS},)i8"}
    return np.dtype(
        [(name, kinds[kind]) for kind, names in fields.items() for name in names.split()],
        align=True,
    )


Table = Any
"""An array, whose records' fields numba reads as attributes."""


class Tables(NamedTuple):
    """A pair of fields ``x`` and ``end_x`` is a range of rows in another table."""

    # The problem.
    node: Table
    link: Table
    """Each branch as seen from each of its ends."""
    branch: Table
    variant: Table
    offer: Table
    """(T, V): a variant's price in a stage, and what is next below and above it. One that
    ``is_allowed`` breaks no rule, but an annealing may be set to do without it."""
    purchase: Table
    """Its site, and the sites that this meets."""
    row: Table
    """As in `Variants.equivalents`, with the tap controller that acts on it."""
    rating: Table
    load: Table
    """(S, N): demand, and the limits of ``w`` without a fault and after one."""
    bound: Table
    """(S, B, 2): the limit of loading, likewise."""
    state: Table
    supply: Table
    """(S, sources): the voltage that each holds, and the limits of its power."""
    precedes: Table
    """(T, T): whether what is bought in the first stage is owned in the second."""
    listed: Table
    """Lists of numbers: of states, purchases, branches, nodes and rows."""
    # The plan. All are views of ``memory``, and each record starts with a stamp; see `trials.py`.
    total: Table
    stage: Table
    place: Table
    """(T, N): a node's place in the tree, and what its branch costs and breaks."""
    gear: Table
    """(T, B): a branch's variant, and how many switch states use it."""
    stock: Table
    """(T, J): how many branches need a purchase by then."""
    flow: Table
    """(S, N). A feeder's first node also says what it draws, and how far its busbar may move."""
    outage: Table
    memory: Table
    # Room to work in.
    run: Table
    journal: Table
    slot: Table
    """The nodes of the feeder that is being solved, each after its parent."""
    note: Table
    """Marks on nodes, branches and outages, and short lists of them."""
    switching: Table
    """The restorations that wait to be tried."""


NODE = _record(
    ints="link end_link source phases",
    reals="least_z most_z",
    phasors="z_cold z_hot",
    flags="is_busbar",
)
LINK = _record(ints="branch other", phasors="y_open")
BRANCH = _record(
    ints="tail head variant end_variant bit circuits next_section takes",
    reals="heat",
    flags="can_open is_operable is_standby stays_on is_built is_line is_closed_today",
)
VARIANT = _record(
    ints="kit tapping operations need end_need survivors bundle phases", reals="strongest"
)
OFFER = _record(ints="plainer", reals="price upkeep step", flags="is_allowed may_choose")
PURCHASE = _record(ints="site near end_near mark queue", reals="cost")
ROW = _record(
    ints="rating end_rating watched first start last",
    reals="gain capacity low high steps_per_pu",
    phasors="z y_tail y_head",
)
RATING = _record(reals="by_l by_w by_p by_q")
LOAD = _record(phasors="constant by_vm by_w", pairs="low high", reals="consumed")
STATE = _record(reals="import_price loss_price")
SUPPLY = _record(reals="w min_p max_p min_q max_q")

TOTAL = _record(ints="stamp fine fault_fine outage state end_state broken episode", reals="cost")
STAGE = _record(
    ints="stamp parent state end_state changed",
    reals="budget spent cost project opening weight offset",
)
PLACE = _record(
    ints="stamp parent via bit fine fault_fine listed_in phases",
    reals="cost too_far",
    phasors="z_cold z_hot",
    flags="is_required is_powered is_needed",
)
GEAR = _record(ints="stamp variant charged users", flags="is_in_use")
STOCK = _record(ints="stamp users works", reals="price", flags="is_bought")
FLOW = _record(ints="stamp", reals="w loading excess w_busbar", pairs="room", phasors="power drawn")
OUTAGE = _record(
    ints="stamp stage state end_state dead end_dead dark end_dark own branch circuit "
    "fine feeders operations further held alike",
    reals="w_margin loading_margin",
    lists="operated holds",
    flags="strikes_when_open",
)

RUN = _record(
    ints="journal trials fitted work front back picks seeds actives waiting most_operations "
    "mark site_mark",
    reals="ceiling penalty heat noise stale tolerance most_unrestored for_loading "
    "project_cost on_regret fines",
    words="random salt",
    phasors="along",
    flags="is_stricter is_priced has_paths",
)
SLOT = _record(
    ints="node up branch row",
    reals="w above per_here current2 position",
    phasors="z hanging shunt constant by_vm by_w power",
    flags="is_needed is_onward",
)
NOTE = _record(
    ints="queue broken pick picked seed active turn found mark loop variant",
    reals="price relief",
    flags="is_queued is_stale is_active",
)
SWITCHING = _record(ints="operations", reals="guess", lists="operated")
