"""What is switched on only after a fault: bus couplers, spare transformers and new ties."""

from collections.abc import Iterator

from ...grid.arrays import Setting
from ...grid.assets import Asset
from ...grid.equipment import Switchgear
from ...inputs.candidates import candidates
from ...inputs.checks import listed
from ...validation.ac_loop import Nets
from ..terms import Decisions
from .measure import Measure, Reading


class Standby(Measure):
    def offer(self, reading: Reading) -> None:
        net, node_of = reading.net, reading.nodes.of_bus
        for asset in reading.assets.values():
            is_spare = asset.is_usable and asset.row.get("in_service") and not asset.can_be_on
            asset.is_standby = bool(is_spare and asset.switchgear.indices)
        couplers = net.switch[(net.switch.et == "b") & ~net.switch.closed]
        taken = {frozenset(x.nodes) for x in reading.assets.values() if x.can_be_on}
        for index, *buses in couplers[["bus", "element"]].itertuples():
            nodes = frozenset(node_of[bus] for bus in buses if bus in node_of)
            if len(nodes) == 2 and nodes not in taken:
                taken.add(nodes)
                first, second = nodes
                reading.assets["switch", index] = Asset(
                    "switch", index, {}, (first, second), Switchgear(), True, False, False,
                    (False, False), {Setting(on=False): []}, {}, is_standby=True
                )  # fmt: skip

    def notes(self, reading: Reading, decisions: Decisions, nets: Nets) -> Iterator[str]:
        lines = candidates(reading.net, "line")
        if rigid := [x for x in lines if not reading.assets["line", x].switchable]:
            yield (
                f"Candidate line {listed(rigid)} cannot be a normally open tie. For that, give it "
                "a switch at each end, or pass switchable='all'."
            )
