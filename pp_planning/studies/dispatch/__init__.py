"""The dispatch study."""

__all__: list[str] = []
