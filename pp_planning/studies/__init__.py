"""One package per study. No study imports another."""
