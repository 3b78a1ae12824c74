"""The net's lines and transformers, each with the settings in which it can run."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pandapower import pandapowerNet

from ..inputs.candidates import UPKEEP, candidates
from ..inputs.net_checks import BUS_COLUMNS
from .arrays import Member, Setting
from .equipment import Row, Switchgear, read_switchgear


class Control(NamedTuple):
    """A tap controller, which keeps the voltage of one side from ``low`` to ``high``."""

    side: int
    """0 for HV and 1 for LV."""
    low: float
    high: float
    taps: dict[int, Row]
    """The transformer by the number of steps by which its LV side is raised."""
    steps_per_pu: float = 0.0
    """0 unless it is continuous."""


@dataclass
class Asset:
    """One element between two nodes, at first only as it is today.

    Pairs are (from, to) or (HV, LV). All but lines run as transformers.
    """

    element: str
    index: int
    row: Row
    nodes: tuple[int, int]
    switchgear: Switchgear
    is_usable: bool
    """Whether it could carry power: its buses are in service, and no switch joins them."""
    is_on: bool
    is_candidate: bool
    attached_when_off: tuple[bool, bool]
    rows: dict[Setting, list[Row]]
    """The table rows that run in each setting. One that is on and has none is a plain link."""
    upkeep: dict[Setting, float]
    """Per year, for the settings that are on, at their present tap."""
    switchable: bool = False
    purchases: list[int] = field(default_factory=list)
    controls: dict[Setting, Control] = field(default_factory=dict)
    is_standby: bool = False
    """Whether it may be switched on after a fault, and only then."""

    @property
    def can_be_on(self) -> bool:
        return self.is_standby or any(setting.on for setting in self.rows)

    @property
    def member(self) -> Member:
        optional = {setting.purchase for setting in self.rows if setting.alone}
        replacements = tuple(j for j in self.purchases if j not in optional)
        stays_on = self.is_candidate and not self.switchable
        return Member(
            self.element, self.index, self.is_on, stays_on, tuple(self.purchases), replacements
        )


def read_assets(net: pandapowerNet, node_of: dict[int, int]) -> dict[tuple[str, int], Asset]:
    live, switchgear = set(net.bus.index[net.bus.in_service.astype(bool)]), read_switchgear(net)
    may_hang = not net.user_pf_options.get("neglect_open_switch_branches")
    assets = {}
    for element in ("line", "trafo"):
        new, upkeep = set(candidates(net, element)), UPKEEP.read(net, element).to_dict()
        for index, row in net[element].to_dict("index").items():
            ends = [row[column] for column in BUS_COLUMNS[element]]
            gear = switchgear.get((element, index), Switchgear())
            is_usable = live.issuperset(ends) and node_of[ends[0]] != node_of[ends[1]]
            attached = [row["in_service"] and x in live and x not in gear.open_buses for x in ends]
            if is_on := is_usable and all(attached):
                attached = [bool(gear.buses) and bus not in gear.buses for bus in ends]
            # pandapower lets a line hang from one end, but not a transformer at a dead bus.
            is_dropped = element == "trafo" and not live.issuperset(ends)
            if is_dropped or not (may_hang or all(attached)):
                attached = [False, False]
            assets[element, index] = Asset(
                element,
                index,
                row,
                (node_of[ends[0]], node_of[ends[1]]),
                gear,
                is_usable,
                is_on,
                index in new,
                (attached[0], attached[1]),
                rows={Setting(is_on): [row] * is_on},
                upkeep={Setting(on=True): upkeep.get(index, 0.0)},
            )
    return assets
