"""One equivalent for circuits that run side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Equivalents
from .two_ports import TwoPort

# A smaller share of a terminal's current that is due to the voltage is rounding.
_NO_SHUNT = 1e-7


class Circuits(NamedTuple):
    ports: list[TwoPort]
    hanging: tuple[complex, complex]
    """The admittance of what hangs at the tail and at the head, and carries nothing through."""


def equivalents(groups: Sequence[Circuits]) -> tuple[Equivalents, np.ndarray]:
    """With each group's nameplate current.

    A terminal's current is ``α·I + β·V'``, so its square is
    ``|α|²·l + |β|²·w' + 2·Re(α·β*·(P − jQ))``.
    """
    ports = [port for group in groups for port in group.ports]
    counts = np.array([len(group.ports) for group in groups], int)
    owner, first = np.repeat(np.arange(len(groups)), counts), np.cumsum(counts) - counts
    y = np.array([port.y for port in ports], complex).reshape(-1, 3)
    limit = np.array([port.max_current for port in ports], float).reshape(-1, 2)
    ratio = np.array([port.ratio for port in ports], float)[first]
    total = np.zeros((len(groups), 3), complex)
    np.add.at(total, owner, y)
    series = -ratio * total[:, 1]
    shunts = np.column_stack([total[:, 0] - series / ratio**2, total[:, 2] - series])
    shunts += np.array([group.hanging for group in groups], complex).reshape(-1, 2)

    by_tail, by_head = y[:, :2], y[:, 1:]
    alpha = -by_head / series[owner, None] * (1 / limit)
    beta = (by_tail * ratio[owner, None] + by_head) * (1 / limit)
    beta = np.where(abs(beta) > _NO_SHUNT, beta, 0.0)
    cross = 2 * alpha * beta.conj()
    rating = np.zeros((len(groups), counts.max(initial=1), 2, 4))
    rating[owner, np.arange(len(ports)) - first[owner]] = np.stack(
        [abs(alpha) ** 2, abs(beta) ** 2, cross.real, cross.imag], axis=-1
    )
    found = Equivalents(
        z=1 / series,
        gain=ratio**-2.0,
        y=shunts.conj(),
        rating=rating.reshape(len(groups), 2 * rating.shape[1], 4),
    )
    return found, np.bincount(owner, limit.min(axis=1), len(groups))
