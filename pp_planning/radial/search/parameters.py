"""The numbers that steer the search."""

# Annealing.
REGION = 25, 200
"""The range of ties and purchases in the part of the net that is annealed at once."""
WORK = 150_000
"""Of one annealing, for each of them: nodes times sweeps, about 20 ns each."""
HEAT = 0.1, 1.5
"""The range of starting heats, in what the mean purchase costs."""
LOSSES_AT_STAKE = 0.6
"""With no purchases, it is this share of the losses for each tie."""
DO_WITHOUT = 0.5
"""How often it starts by giving up a dear purchase, which it may not buy again for a while."""
TRIES, FAR_OFF = 8, 0.2
"""So many are tried, until a short walk ends at most this share of the spending above the start."""
ON_REGRET = 0.6, 0.9, 0.999
"""The largest regret has one of these weights. The expected cost keeps the other scenarios tidy."""
COOLING = 30.0
"""The factor by which the heat falls, in so many `COOLING_STEPS`."""
COOLING_STEPS = 24

LARGE = 120
"""With more ties and purchases than this, the two chains share the regions out."""
MOST_OUTAGES_IN_WORK = 20
"""Active outages add to the work as a tie does, up to so many."""

# The search.
MOST_PATIENCE = 30
"""The idle steps after which it ends, or fewer where there is little to choose."""
SETTLED = 2
"""After so many, a secure plan is checked, so that there is time to learn from a failure."""
EFFORT_PER_IDLE_STEP = 0.25
SIZING_SHARES = 0.1, 0.5
"""Of the steps, those that solve a MILP: without outputs to set, and with them."""
WANDER = 0.1
"""A chain goes on from a plan that is dearer than the best by up to this share of its spending."""
AFRESH, CATCHING_UP = 0.6, 0.3
"""A secure plan's first ties decide what it can become, so one chain often starts from today's net.

It goes on for as long as each step gains this share of what still parts it from the best plan.
"""
RESTARTS_BEFORE_MILP = 3
"""The idle steps after which a MILP mends a secure plan. A new start mostly does it sooner."""
DOUBT = 0.004
"""Likewise, new trees get their outputs set anew even if they look so much dearer."""
MOST_KNOWN = 12
"""The proof starts with tangents at the flows of this many good plans."""
QUICK_MILP = 1000
"""In variants times states: up to here a MILP of all purchases is as quick as one of some."""
LARGE_NET = 600
"""In nodes. From here on a MILP takes only a part of the net, and so do a purchase's reasons."""
SOFT = 1e-3, 0.1
"""Where outputs may mend a limit, one chain often breaks it at such a share of the penalty."""

# The neighbourhoods of a MILP.
BRANCH_COUNTS, SITE_COUNTS = (12, 25, 60), (2, 3, 5)
"""Drawn from for each: its branches, and the sites with and without an injection."""
FAVOUR = 0.4
"""How much likelier an upgraded branch is to be among those taken from a large subtree."""
FREE_ALL, FREE_SITES = 0.12, 0.8
"""How often everything is freed, and else how often some sites are."""
DROP_REGULATOR = 0.25
"""Linearised with a regulator, a MILP cannot see how to do without it. So often one is dropped."""
