"""What a design method returns."""

from dataclasses import dataclass, field
from typing import Any

from .pricing import Priced


@dataclass(frozen=True)
class Result:
    best: Priced
    """The best design found, which may be invalid."""
    bound: float
    """Infinite if there is proof that no design is valid."""
    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
