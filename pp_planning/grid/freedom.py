"""What a study may change in a net."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Freedom:
    invest: bool = True
    """Whether candidates and upgrades may be bought."""
    switchable: frozenset[int] = frozenset()
    """The lines that may be opened and closed."""
    taps: frozenset[int] = frozenset()
    """The transformers whose tap may be set, once per stage."""
    curtail: bool = False
    """Whether the sgens that have a price for it may be turned down."""
