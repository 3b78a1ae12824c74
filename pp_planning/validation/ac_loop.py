"""The AC loop: write a proposal into nets, run pandapower on them, correct it, and repeat."""

from collections.abc import Callable
from typing import TypeVar

from pandapower import pandapowerNet

from ..inputs.limits import Limits
from .validate import validate_nets
from .verdict import Validation

Proposal = TypeVar("Proposal")
Nets = dict[tuple[int, str], pandapowerNet]


def ac_loop(
    proposal: Proposal,
    write: Callable[[Proposal], Nets],
    correct: Callable[[Proposal, Validation], Proposal | None],
    limits: Limits,
    most_rounds: int = 12,
    *,
    run_control: bool = False,
    unbalanced: bool = False,
) -> tuple[Proposal, Nets, Validation]:
    """The last proposal, with its solved nets and their verdict, which the caller must heed.

    ``correct`` returns a proposal that should mend the violations, or None if it has none.
    """
    for rounds_left in reversed(range(most_rounds)):
        nets = write(proposal)
        validation = validate_nets(nets, limits, run_control=run_control, unbalanced=unbalanced)
        if validation.ok or not rounds_left or (better := correct(proposal, validation)) is None:
            break
        proposal = better
    return proposal, nets, validation
