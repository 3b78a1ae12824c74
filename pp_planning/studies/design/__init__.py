"""The design of a new MV and LV network in one piece."""

from .plan import plan_design

__all__ = ["plan_design"]
