"""A line's matrices by conductor, and the balanced equivalent of a lateral.

Let a line have ``n`` phases, whose balanced voltages are the unit phasors ``u``, and let them share
its power equally. Three phases then have the same losses, mean voltage drop, charging power and
loading if

    z = 3/n · uᴴ·Z·u / n,        c = uᴴ·C·u / 3,        rating = n/3 · amps

So ``z`` is the positive-sequence impedance for three phases, and three times ``Z`` for one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from .phasing import LINE_CELLS, LINE_MATRICES, cell, live, numbers

Row = Mapping[str, Any]

# Where a line has no zero-sequence data, its R0, X0 and C0 are these times R, X and C.
_ZERO_SEQUENCE = {"r0_ohm_per_km": 3.0, "x0_ohm_per_km": 3.0, "c0_nf_per_km": 1.0}


class Conductors:
    """Matrices are (3, conductors, conductors): R and X in Ω/km, and C in nF/km."""

    def __init__(self, net: pandapowerNet) -> None:
        self._types = net.std_types["line"]
        self._known = {
            x["std_type"]: (
                np.array([_symmetric(numbers(x[f"{name}_matrix"])) for name in "rxc"]),
                np.array([x[name] for name in LINE_CELLS]),
            )
            for x in LINE_MATRICES.rows(net).values()
        }

    def count(self, std_type: str) -> int:
        """The conductors that a type is made for."""
        return len(self._known[std_type][0][0]) if std_type in self._known else 3

    def on_lateral(self, std_type: str, conductors: str) -> dict[str, float]:
        """The cells of a line of this type that has only these conductors."""
        data, count = self._types[std_type], len(live(conductors))
        if count == 3 or self.count(std_type) != 3:
            return {}
        cells = _equivalent(self._of_type(std_type, len(conductors)), count).tolist()
        return dict(zip(LINE_CELLS, cells, strict=True), max_i_ka=data["max_i_ka"] * count / 3)

    def of_line(self, row: Row, conductors: str) -> tuple[np.ndarray, float]:
        """The matrices, and each phase's rating in kA.

        A type's matrices are scaled as the line's cells differ from their equivalent. Cells that
        are no such equivalent are taken as the conductor's own.
        """
        name, size, count = cell(row, "std_type"), len(conductors), len(live(conductors))
        cells, ka = np.array([row[x] for x in LINE_CELLS]), cell(row, "max_i_ka", 0.0)
        if name in self._known and self.count(name) == size:
            matrices, usual = self._known[name]
        elif name in self._types and count < 3 and self.count(name) == 3:
            usual = _equivalent(matrices := self._of_type(name, size), count)
            if cells[0] < 0.99 * usual[0]:
                return _from_sequences(row, size), ka
        else:
            data = self._types.get(name, {})
            is_typed = all(data.get(x) == row[x] for x in LINE_CELLS)
            given = {x: cell(row, x, data.get(x) if is_typed else None) for x in _ZERO_SEQUENCE}
            return _from_sequences({**row, **given}, size), ka
        scale = np.divide(cells, usual, out=np.ones(3), where=usual != 0)
        added = np.where(usual == 0, cells * [count / 3, count / 3, 3 / count], 0.0)
        return matrices * scale[:, None, None] + np.multiply.outer(
            added, np.eye(size)
        ), ka * 3 / count

    def _of_type(self, std_type: str, size: int) -> np.ndarray:
        if std_type in self._known and size <= 3:
            return self._known[std_type][0][:, :size, :size]
        return _from_sequences(self._types[std_type], size)


def _symmetric(triangle: list[float]) -> np.ndarray:
    matrix = np.zeros((size := int((2 * len(triangle)) ** 0.5), size))
    matrix[np.tril_indices(size)] = triangle
    return matrix + np.tril(matrix, -1).T


def as_text(matrix: np.ndarray) -> str:
    """Its lower triangle, as OpenDSS takes it."""
    rows = matrix.tolist()
    return " | ".join(" ".join(f"{x:.10g}" for x in row[:n]) for n, row in enumerate(rows, 1))


def _from_sequences(data: Row, size: int) -> np.ndarray:
    one = np.array([data[x] for x in LINE_CELLS], float)
    zero = [cell(data, x, y * z) for (x, y), z in zip(_ZERO_SEQUENCE.items(), one, strict=True)]
    return np.multiply.outer(one, np.eye(size)) + ((zero - one) / 3)[:, None, None]


def _equivalent(matrices: np.ndarray, count: int) -> np.ndarray:
    u = np.exp(-2j * np.pi / 3 * np.arange(count))
    return (u.conj() @ matrices[:, :count, :count] @ u).real * [3 / count**2, 3 / count**2, 1 / 3]
