"""The numbers that steer the search."""

# Annealing.
REGION = 10, 120
"""Ties and purchases in the part of the net that is annealed at once."""
WORK = 150_000
"""Of one annealing, for each of them: nodes times sweeps, about 20 ns each."""
HEAT = 0.1, 1.5
"""The range of starting heats, in what the mean purchase costs."""
LOSSES_AT_STAKE = 0.6
"""With no purchases, it is this share of the losses for each tie."""
DO_WITHOUT = 0.5
"""How often it starts by giving up a dear purchase, which it may not buy again for a while."""
ON_REGRET = 0.6, 0.9, 0.999
"""The largest regret has one of these weights. The expected cost keeps the other scenarios tidy."""
COOLING = 30.0
"""The factor by which the heat falls, in so many `COOLING_STEPS`."""
COOLING_STEPS = 24

# The search.
MOST_PATIENCE = 30
"""The idle steps after which it ends, or fewer where there is little to choose."""
EFFORT_PER_IDLE_STEP = 0.25
SIZING_SHARES = 0.1, 0.5
"""Of the steps, those that solve a MILP: without outputs to set, and with them."""
WANDER = 0.1
"""A chain goes on from a plan that is dearer than the best by up to this share of its spending."""
DOUBT = 0.004
"""Likewise, new trees get their outputs set anew even if they look so much dearer."""
SOFT = 1e-3, 0.1
"""Where outputs may mend a limit, one chain often breaks it at such a share of the penalty."""
