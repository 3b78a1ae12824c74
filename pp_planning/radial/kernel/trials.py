"""Trying a change and taking it back, and drawing lots.

Within a trial, `keep` notes a record in the journal before its first change.
"""

import numpy as np

from .compiling import compiled
from .tables import Table, Tables

_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_SPARE_BITS = np.uint64(11)


@compiled
def begin(g: Tables) -> int:
    """Returns the mark to `undo` to. Trials can be nested."""
    run, mark = g.run[0], g.run[0].journal
    _note(g, 0, g.total.itemsize // 8)
    run.trials += 1
    g.total[0].stamp = run.trials
    return mark


@compiled
def keep(g: Tables, table: Table, row: int, column: int) -> Table:
    """The record, ready to be changed."""
    record = table[row, column]
    if record.stamp != g.total[0].stamp:
        offset = np.int64(table.ctypes.data) - np.int64(g.memory.ctypes.data)
        offset += row * table.strides[0] + column * table.itemsize
        _note(g, offset // 8, table.itemsize // 8)
        record.stamp = g.total[0].stamp
    return record


@compiled
def _note(g: Tables, first: int, words: int) -> None:
    memory, journal, top = g.memory, g.journal, g.run[0].journal
    for n in range(words):
        journal[top + n] = memory[first + n]
    journal[top + words], journal[top + words + 1] = first, words
    g.run[0].journal = top + words + 2


@compiled
def undo(g: Tables, mark: int) -> None:
    memory, journal, top = g.memory, g.journal, g.run[0].journal
    while top > mark:
        first, words = journal[top - 2], journal[top - 1]
        top -= words + 2
        for n in range(words):
            memory[first + n] = journal[top + n]
    g.run[0].journal = top


@compiled
def chance(g: Tables) -> float:
    """From 0 up to 1, by Knuth's linear congruential generator."""
    run = g.run[0]
    run.random = run.random * _MULTIPLIER + _INCREMENT
    return (run.random >> _SPARE_BITS) * 2.0**-53


@compiled
def any_of(g: Tables, count: int) -> int:
    return int(chance(g) * count)


@compiled
def bias(g: Tables, branch: int) -> float:
    """The factor on a branch's prices. It stays for a whole move, so that outages agree on it."""
    mixed = (g.run[0].salt + np.uint64(branch)) * _MULTIPLIER
    mixed = (mixed ^ (mixed >> np.uint64(29))) * _INCREMENT
    return 1 + g.run[0].noise * ((mixed >> _SPARE_BITS) * 2.0**-52 - 1)
