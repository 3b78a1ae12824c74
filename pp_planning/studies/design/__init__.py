"""The design of a new MV and LV network in one piece."""

from .planning import STUDIES as STUDIES
from .planning import plan_design

__all__ = ["plan_design"]
