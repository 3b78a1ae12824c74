"""The outage rule, in terms of a problem's nodes and branches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..grid.states import Contingency


class Margin(NamedTuple):
    """How much further inside its limits one fault is held."""

    vm_pu: float = 0.0
    loading: float = 0.0


@dataclass(frozen=True)
class Security:
    """The faults that a plan must outlast, and what may be done after one."""

    faults: dict[Contingency, Margin]
    margins: dict[str, np.ndarray]
    """For a kind of limit, how far inside its usual value it lies after any fault."""
    operable: np.ndarray
    """(B,): whether a branch may be opened after a fault, even if it must be closed without one."""
    max_switchings: int
    max_unrestored: float
    """The most load that may have no route, in any state."""
