"""Shared Pyomo blocks, money, and the one door to the solvers."""
