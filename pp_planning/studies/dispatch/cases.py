"""The 15-bus system of Özyön, Yaşar and Temurtaş."""

import math

import pandapower as pp
import pandas as pd

from ...core.errors import raise_faults
from ...files import bundled_folder, read_csv_table
from ...inputs.demand import create_load_level, set_level_power
from ...inputs.rules import one_of, value_faults
from ...inputs.settings import set_settings
from .inputs import (
    create_emission_curve,
    create_fuel_contract,
    create_heat_rate_curve,
    set_level_limits,
)

__all__ = ["dispatch15", "dispatch15_schedule"]

_KV, _BASE_MVA, _SLACK_BUS = 230.0, 100.0, 1
_UNRATED_KA = 99_999.0


def dispatch15() -> pp.pandapowerNet:
    """Five coal and two gas units over six periods of 4 h, with a take-or-pay gas contract.

    Each unit and load has the index of its bus.
    """
    net = pp.create_empty_network("dispatch15", sn_mva=_BASE_MVA)
    buses = list(range(1, 16))
    pp.create_buses(net, len(buses), _KV, index=buses, min_vm_pu=0.8, max_vm_pu=1.15)
    _add_lines(net)
    _add_units(net)
    loads, unit_q = _table("loads"), _table("unit_q")
    first = loads[loads.period == 1]
    pp.create_loads(net, first.bus, first.p_mw, first.q_mvar, index=first.bus.tolist())
    for period, rows in loads.groupby("period"):
        level, fixed = str(period), unit_q[unit_q.period == period]
        create_load_level(net, level, hours=4.0)
        set_level_power(net, "load", rows.bus, level, rows.p_mw, rows.q_mvar)
        set_level_limits(
            net, "sgen", fixed.bus, level, min_q_mvar=fixed.q_mvar, max_q_mvar=fixed.q_mvar
        )
    # The net as it stands is the first period of the published schedule.
    published = dispatch15_schedule("enforced").query("level == '1' and element == 'sgen'")
    net.sgen["p_mw"] = published.set_index("index").p_mw
    net.sgen["q_mvar"] = unit_q[unit_q.period == 1].set_index("bus").q_mvar.astype(float)
    set_settings(net, study="dispatch")
    return net


def dispatch15_schedule(contract: str) -> pd.DataFrame:
    """The published least-cost schedule, ``"enforced"`` or ``"ignored"``, for `check_dispatch`."""
    rules = {"contract": one_of("enforced", "ignored")}
    raise_faults(value_faults("arguments", None, rules, {"contract": contract}))
    table = _table("published_schedules")
    rows = table[table.contract == contract].reset_index()
    rows = rows.assign(level=rows.period.astype(str), element=rows.bus.map(_element))
    return rows[["level", "element", "bus", "p_mw"]].rename(columns={"bus": "index"})


def _table(name: str) -> pd.DataFrame:
    return read_csv_table(bundled_folder("dispatch15") / f"{name}.csv")


def _element(bus: int) -> str:
    return "ext_grid" if bus == _SLACK_BUS else "sgen"


def _add_lines(net: pp.pandapowerNet) -> None:
    lines, base_ohm = _table("lines").reset_index(), _KV**2 / _BASE_MVA
    pp.create_lines_from_parameters(
        net,
        lines.from_bus,
        lines.to_bus,
        length_km=1.0,
        r_ohm_per_km=lines.r_pu * base_ohm,
        x_ohm_per_km=lines.x_pu * base_ohm,
        c_nf_per_km=lines.b_pu / base_ohm / (2 * math.pi * net.f_hz) * 1e9,
        max_i_ka=_UNRATED_KA,
    )


def _add_units(net: pp.pandapowerNet) -> None:
    create_fuel_contract(net, "gas", price=2.0, min_take=50_000.0, fuel_per_heat=0.909)
    for unit in _table("units").itertuples():
        element, bus = _element(unit.bus), unit.bus
        common = {"name": f"{unit.fuel} {bus}", "index": bus}
        common |= {"min_p_mw": unit.min_p_mw, "max_p_mw": unit.max_p_mw}
        if element == "ext_grid":
            pp.create_ext_grid(net, bus, vm_pu=1.05, **common)
        else:
            pp.create_sgen(net, bus, unit.min_p_mw, controllable=True, **common)
        if unit.fuel == "gas":
            create_heat_rate_curve(net, element, bus, "gas", unit.c0, unit.c1, unit.c2)
        else:
            pp.create_poly_cost(net, bus, element, unit.c1, unit.c0, cp2_eur_per_mw2=unit.c2)
        create_emission_curve(net, element, bus, "NOx", unit.e0, unit.e1, unit.e2)
