"""A plan as one HTML page that needs no network, and as a notebook card."""

from .comparison import render_comparison
from .page import render_card, render_report

__all__ = ["render_card", "render_comparison", "render_report"]
