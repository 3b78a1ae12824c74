"""What the elements draw and give in each of a study's stages and levels."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from ..inputs.demand import Level, Stage
from ..inputs.profiles import write_step
from ..inputs.snapshots import STEPS, snapshot_net, stage_profiles
from .steps import Steps, Tables, means


class Demands:
    """The states are all levels of the first stage, then all of the second, and so on.

    A load level has a net of its own. Time steps share their stage's, for there can be thousands.
    """

    def __init__(
        self, net: pandapowerNet, stages: Sequence[Stage], levels: Sequence[Level], profiles: Tables
    ) -> None:
        self._net, self.stages, self.levels = net, stages, levels
        self.pairs = [(stage, level) for stage in stages for level in levels]
        self.profiles = [stage_profiles(net, stage, profiles) for stage in stages]
        numbers: dict[tuple[Stage, Level], int] = {}
        self.net_of = np.array(
            [
                numbers.setdefault((stage, STEPS if isinstance(x, Steps) else x), len(numbers))
                for stage, x in self.pairs
            ]
        )
        """For each state, which of `nets` it has or starts from."""
        self._distinct = list(numbers)

    @cached_property
    def nets(self) -> list[pandapowerNet]:
        return [snapshot_net(self._net, *pair) for pair in self._distinct]

    def written(self, net: pandapowerNet, state: int) -> pandapowerNet:
        """A copy of ``net`` with a state's demand."""
        stage, level = self.pairs[state]
        net = snapshot_net(net, stage, STEPS if isinstance(level, Steps) else level)
        if isinstance(level, Steps):
            write_step(net, self.profiles[state // len(self.levels)], list(level.positions))
        return net

    def column(self, element: str, column: str, in_steps: bool = True) -> np.ndarray:
        """(S, rows). Without ``in_steps``, as it is in `nets`."""
        values = np.array([net[element][column].to_numpy(float) for net in self.nets])[self.net_of]
        steps = {n: x for n, x in enumerate(self.levels) if isinstance(x, Steps)}
        for t, profiles in enumerate(self.profiles) if steps and in_steps else ():
            if (table := profiles.get((element, column))) is not None:
                states = t * len(self.levels) + np.array(list(steps))
                rows = self._net[element].index.get_indexer(table.columns)
                values[np.ix_(states, rows)] = means(table, list(steps.values()))
        return values

    def power(self, element: str, in_steps: bool = True) -> np.ndarray:
        """Complex, (S, rows), in MVA and with pandapower's sign."""

        def value(column: str) -> np.ndarray:
            return self.column(element, column, in_steps)

        phases = ("_a", "_b", "_c") if element.startswith("asymmetric") else ("",)
        mva = sum(
            value(f"p{x}_mw") + (0j if element == "gen" else 1j * value(f"q{x}_mvar"))
            for x in phases
        )
        return mva * value("scaling") * value("in_service")
