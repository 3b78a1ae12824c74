"""The numbers that steer the search. None bears on whether a plan is valid."""

# Fines. An excess of 1 is 0.01 pu, or a tenth of a rating.
PER_LIMIT = 0.05
"""Added for each limit that is broken, however slightly."""
PER_DARK_PART = 100.0
"""For load that a fault leaves dark against the rule, and for a broken rule of purchase."""
PER_COLLAPSE = 1000.0

# The evaluator.
SETTLED_W = 3e-5
"""Sweeps end once no ``w`` moves by more. Each sweep gains a digit or two."""
STALE_W = 4e-3
"""A feeder far from its limits is solved again only once its busbar's ``w`` has moved so far."""
PRICED_SHARE = 0.05
"""Where losses are priced, the first is this much smaller, and the second is 0."""

# Mending.
MENDING_ROUNDS = 8
"""Of choosing upgrades by their linear effect, and solving again."""
SWITCHINGS_TRIED = 12
"""For one outage within a move. The check of a whole plan tries ten times as many."""

# Moves.
STRIDE = 2.5
"""An open point moves by about so many lines."""
CHAIN = 0.35
"""How often one more open point moves along with it."""
BY_LOSSES = 0.8
"""Where they are priced, how often the losses say where an open point goes."""
ON_LAST_STAGE = 0.4
"""How often a move goes to the last stage, whose needs set the sizes."""
TEAR_UP = 0.7
"""How often a move first gives up purchases nearby."""
NOISE = 0.6
"""Within a move, prices are taken as up to this share higher or lower, so that mending varies."""
