"""From a pandapower net to per-unit arrays, and from decisions back to a net."""
