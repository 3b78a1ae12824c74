"""Hosting capacity: the most generation or load that each bus takes."""

from .capacity import hosting_capacity
from .plot import plot_hosting_capacity

__all__ = ["hosting_capacity", "plot_hosting_capacity"]
