"""Lower bounds, and the exact method."""
