"""What a plan must pass in pandapower, and what the problem learns from each failure."""
