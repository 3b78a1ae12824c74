"""Design studies: random ones, and those made from a planner's own points or streets."""

from .candidate_net import from_points, from_street_graph
from .random_case import design30, random_design

__all__ = ["design30", "from_points", "from_street_graph", "random_design"]
