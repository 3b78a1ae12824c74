"""The Pyomo blocks."""
