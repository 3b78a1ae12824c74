"""Siting district co- and trigeneration plants."""

from .coverage import cost_by_coverage, plot_cost_by_coverage
from .inputs import create_plant_option, set_district_demand, set_site_distances
from .planning import STUDIES as STUDIES
from .planning import plan_district

__all__ = [
    "cost_by_coverage",
    "create_plant_option",
    "plan_district",
    "plot_cost_by_coverage",
    "set_district_demand",
    "set_site_distances",
]
