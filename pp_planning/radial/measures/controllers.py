"""The net's own tap controllers."""

from typing import Any

from pandapower import pandapowerNet

from ...grid.assets import Control
from ...grid.equipment import Row, tapped_row
from ...inputs.taps import has_tap_changer, tap_boosts
from ...validation.controllers import tap_controllers
from .measure import Measure, Reading


class Controllers(Measure):
    """There is nothing to decide: each acts on whatever transformer stands in its place.

    So a transformer without a tap changer is not offered there.
    """

    def offer(self, reading: Reading) -> None:
        net = reading.net
        for x in tap_controllers(net) if reading.settings.get("run_control") else ():
            if x.element != "trafo":
                continue
            asset = reading.assets["trafo", x.index]
            asset.rows = {
                setting: rows
                for setting, rows in asset.rows.items()
                if not rows or has_tap_changer(rows[0])
            }
            for setting, (row,) in ((key, rows) for key, rows in asset.rows.items() if rows):
                nominal = row["vn_lv_kv"] / row["vn_hv_kv"]
                nominal *= net.bus.vn_kv[row["hv_bus"]] / net.bus.vn_kv[row["lv_bus"]]
                steps_per_pu = x.continuous * 100 / abs(row["tap_step_percent"]) / nominal
                side, taps = int(x.side == "lv"), rising_taps(net, row)
                asset.controls[setting] = Control(side, x.low, x.high, taps, steps_per_pu)


def rising_taps(net: pandapowerNet, row: Row) -> dict[int, Any]:
    """The transformer at each of its taps, by the steps by which that raises its LV side."""
    boosts = tap_boosts(net, row)
    sign = 1 if boosts[max(boosts)] >= boosts[min(boosts)] else -1
    return {sign * steps: tapped_row(row, steps) for steps in boosts}
