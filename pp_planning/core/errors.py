"""The errors and warnings that users meet."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


class PlanningError(Exception):
    """A study ended without a plan. The base of every error of this package."""


class InfeasibleError(PlanningError):
    """The limits cannot be met. ``violations`` is a table of them, where one is known.

    ``proved`` is False if a search ended without a plan, and without a proof that there is none.
    """

    def __init__(self, message: str, violations: Any = None, proved: bool = True) -> None:
        super().__init__(message)
        self.proved = proved
        self.violations = violations


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is."""

    table: str
    index: Any
    column: str | None
    message: str

    def __str__(self) -> str:
        place = self.table if self.index is None else f"{self.table} {self.index}"
        return (
            f"{place}, {self.column}: {self.message}" if self.column else f"{place}: {self.message}"
        )


class InputError(PlanningError, ValueError):
    """The input is faulty. ``faults`` holds every fault that was found."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(dict.fromkeys(faults))
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        lines = (f"  - {fault}" for fault in self.faults)
        return "\n".join([f"{len(self.faults)} problems in the input:", *lines])


class PlanningWarning(UserWarning):
    """Something in the net does not act as its owner may expect."""


def raise_faults(faults: Iterable[Fault]) -> None:
    """Raise one `InputError` for all the faults, if there are any."""
    if found := list(faults):
        raise InputError(found)
