"""Bundled cases."""

__all__: list[str] = []
