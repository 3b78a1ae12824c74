"""The district study."""

__all__: list[str] = []
