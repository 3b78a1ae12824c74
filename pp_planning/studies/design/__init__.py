"""The design study."""

__all__: list[str] = []
