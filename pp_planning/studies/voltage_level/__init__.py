"""The voltage_level study."""

__all__: list[str] = []
