"""Expansion and reconfiguration."""

__all__: list[str] = []
