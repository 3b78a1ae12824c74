"""What a net says of its phases, beside the balanced equivalent that pandapower solves.

Sizes stay in pandapower's own cells. This data gives only their shape, so it follows any edit.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pandapower import pandapowerNet

from ..core.errors import Fault
from .net_checks import BUS_COLUMNS
from .rules import (
    COUNT,
    FLAG,
    NAME,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    Rule,
    is_missing,
    one_of,
    optional,
)
from .schema import Column, Table

CONDUCTORS = "eabcnopqrstuvw"
"""By OpenDSS's node: earth, the three phases, and neutrals."""
ALL = "abc"
SPLIT, THREE_WIRE = "split-phase", "three-wire"
BRANCHES = ("line", "trafo", "trafo3w", "impedance")
AT_A_BUS = ("load", "sgen", "storage", "shunt", "ext_grid")
_TRAFOS = ("trafo", "trafo3w")


def _letters(wants: str, pattern: str) -> Rule:
    return Rule("object", wants, lambda x: isinstance(x, str) and bool(re.fullmatch(pattern, x)))


def numbers(text: str) -> list[float]:
    return [float(x) for x in text.replace("|", " ").split()]


_ONE_END = f"[{CONDUCTORS}]*[abcn][{CONDUCTORS}]*"
_FIGURE = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?"
_NUMBERS = _letters("numbers with spaces between them", rf"\s*{_FIGURE}([\s|]+{_FIGURE})*\s*")
_PHASE = one_of(*ALL, "max", "min", "avg")

PHASES = Column(
    "ppl_phases",
    ("bus", *BRANCHES, *AT_A_BUS),
    optional(_letters("phases such as 'abc', 'b' or 'ca'", f"{_ONE_END}(/{_ONE_END}){{0,2}}")),
)
SYSTEM = Column("ppl_system", ("bus",), optional(one_of(SPLIT, THREE_WIRE)))
OPEN_PHASES = Column("ppl_open_phases", ("line",), optional(_letters("such as 'b'", _ONE_END)))
BYPASS = Column("ppl_bypass", ("trafo",), OPEN_PHASES.rule)
DELTA = Column("ppl_delta", ("shunt", "storage"), optional(FLAG))
LABEL = Column("ppl_label", ("bus", *BRANCHES, "shunt"), optional(NAME))
BANK = Column("ppl_bank", _TRAFOS, optional(NAME))
TAP_OFFSET = Column("ppl_tap_offset_", _TRAFOS, optional(NUMBER), family=True)
LOAD_MODEL = Column("ppl_load_model", ("load",), optional(NAME))
OHMS = [
    Column(f"ppl_{x}_ohm", ("ext_grid", "shunt"), optional(NUMBER)) for x in ("r", "x", "r0", "x0")
]

LINE_CELLS = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")
LINE_MATRICES = Table(
    "ppl_line_matrix",
    {"std_type": NAME}
    | dict.fromkeys(("r_matrix", "x_matrix", "c_matrix"), _NUMBERS)
    | dict.fromkeys(LINE_CELLS, NUMBER),
    key=("std_type",),
)
WINDINGS = Table(
    "ppl_winding",
    {"bank": NAME, "unit": NAME, "winding": COUNT, "side": one_of("hv", "mv", "lv")}
    | {"conductors": _letters("such as 'ae' or 'abce'", f"[{CONDUCTORS}]{{2,4}}"), "delta": FLAG}
    | {"kv_share": POSITIVE, "rating_share": POSITIVE, "r_share": NUMBER, "x_share": NUMBER}
    | {"step_share": optional(POSITIVE), "leads": optional(FLAG)}
    | dict.fromkeys(("rneut", "xneut", "ppm_antifloat"), optional(NUMBER)),
    key=("bank", "unit", "winding"),
)

# These keep the names and units of OpenDSS's own properties.
OF_LOADS = ("model", "vminpu", "vmaxpu", "vlowpu", "cvrwatts", "cvrvars", "rneut", "xneut")
OF_TAP_CONTROLS = (
    *("winding", "vreg", "band", "ptratio", "ctprim", "r", "x", "ldc_z", "vlimit", "delay"),
    *("tapdelay", "maxtapchange", "revvreg", "revband", "revr", "revx", "rev_z", "revthreshold"),
    *("revdelay", "remoteptratio"),
)
TAP_FLAGS = ("reversible", "revneutral", "cogen")
OF_CAPACITOR_CONTROLS = (
    *("terminal", "ptratio", "ctratio", "onsetting", "offsetting", "vmax", "vmin", "delay"),
    *("delayoff", "deadtime"),
)
SHARES = tuple(f"const_{x}_{power}_percent" for power in "pq" for x in "zi")

LOAD_MODELS = Table(
    "ppl_load_model",
    {"name": NAME, "kv_share": POSITIVE, "p_share": POSITIVE, "q_share": POSITIVE}
    | dict.fromkeys(OF_LOADS, optional(NUMBER))
    | {"zipv": optional(_NUMBERS), "status": optional(one_of("variable", "fixed", "exempt"))}
    | dict.fromkeys(SHARES, NOT_NEGATIVE),
    key=("name",),
)
TAP_CONTROLS = Table(
    "ppl_tap_control",
    {"bank": NAME, "unit": NAME, "vm_set_pu": POSITIVE, "ptphase": _PHASE, "at_bus": optional(NAME)}
    | dict.fromkeys(OF_TAP_CONTROLS, NUMBER)
    | dict.fromkeys(TAP_FLAGS, FLAG),
    key=("bank", "unit"),
)
CAPACITOR_CONTROLS = Table(
    "ppl_capacitor_control",
    {"capacitor": NAME, "type": one_of("current", "voltage", "kvar", "pf"), "meters": NAME}
    | {"ptphase": _PHASE, "ctphase": _PHASE, "voltoverride": FLAG, "at_bus": optional(NAME)}
    | dict.fromkeys(OF_CAPACITOR_CONTROLS, NUMBER),
    key=("capacitor",),
)
_DATA: tuple[Any, ...] = (
    *(PHASES, SYSTEM, OPEN_PHASES, BYPASS, DELTA, LABEL, BANK, TAP_OFFSET, LOAD_MODEL, *OHMS),
    *(LINE_MATRICES, WINDINGS, LOAD_MODELS, TAP_CONTROLS, CAPACITOR_CONTROLS),
)


class BusPhases(NamedTuple):
    phases: str = ALL
    system: str | None = None


def has_phases(net: pandapowerNet) -> bool:
    """Whether any element says which phases it has. OpenDSS then has the last word."""
    return any(PHASES.name in net[x] and net[x][PHASES.name].notna().any() for x in PHASES.elements)


def cell(row: Mapping[str, Any], column: str, default: Any = None) -> Any:
    return default if is_missing(value := row.get(column)) else value


def live(conductors: str) -> str:
    """The phases among them, at the first end."""
    return "".join(x for x in conductors.partition("/")[0] if x in ALL)


def bus_phases(net: pandapowerNet) -> dict[int, BusPhases]:
    """A bus that says nothing has the phases of the line that leads to it."""
    stated = PHASES.read(net, "bus").map(live).to_dict()
    systems, own = SYSTEM.read(net, "bus").to_dict(), PHASES.read(net, "line").to_dict()
    found = {bus: BusPhases(x, systems.get(bus)) for bus, x in stated.items()}
    couplers, neighbours = net.switch[net.switch.et == "b"], defaultdict(list)
    ways = [
        *zip(net.line.from_bus, net.line.to_bus, map(own.get, net.line.index), strict=True),
        *((x.bus, x.element, None) for x in couplers.itertuples()),
    ]
    for one, other, phases in ways if len(found) < len(net.bus) and (found or own) else ():
        ends = [live(x) for x in phases.split("/")] if phases else [None]
        neighbours[one].append((other, ends[-1]))
        neighbours[other].append((one, ends[0]))
    fed = [x for x in (*net.ext_grid.bus, *net.trafo.lv_bus) if x not in found]
    found |= {bus: BusPhases(system=systems.get(bus)) for bus in fed}
    for bus in (queue := list(found)):
        for other, phases in neighbours[bus]:
            if other not in found:
                found[other] = BusPhases(phases or found[bus].phases, found[bus].system)
                queue.append(other)
    return {bus: found.get(bus, BusPhases()) for bus in net.bus.index}


def phases_of(element: str, row: Mapping[str, Any], buses: Mapping[int, BusPhases]) -> list[str]:
    """The conductors at each end. What says nothing has the phases that its buses share."""
    ends = [buses[row[x]].phases for x in BUS_COLUMNS[element]]
    if stated := cell(row, PHASES.name):
        return (stated.split("/") * len(ends))[: len(ends)]
    return ["".join(x for x in ALL if all(x in end for end in ends)) or ALL] * len(ends)


def phasing_faults(net: pandapowerNet) -> Iterator[Fault]:
    """Cells that break their rule, and names that lead nowhere."""
    if faults := [fault for x in _DATA for fault in x.faults(net)]:
        yield from faults
        return
    labels = {x for element in LABEL.elements for x in LABEL.read(net, element)}
    for column, known in (BANK, WINDINGS.read(net).bank), (LOAD_MODEL, LOAD_MODELS.read(net).name):
        for element in column.elements:
            named = column.read(net, element)
            for index, name in named[~named.isin(known)].items():
                yield Fault(element, index, column.name, f"there is no {name!r}")
    used = {x for element in _TRAFOS for x in BANK.read(net, element)} | labels
    for table, key in (TAP_CONTROLS, "bank"), (CAPACITOR_CONTROLS, "capacitor"):
        for index, row in table.rows(net).items():
            for name in ("meters", "at_bus") if row[key] in used else ():
                if row.get(name) and row[name] not in labels:
                    message = f"no element has the {LABEL.name} {row[name]!r}"
                    yield Fault(table.name, index, name, message)
    for index, row in LINE_MATRICES.rows(net).items():
        counts = {len(numbers(row[f"{x}_matrix"])) for x in "rxc"}
        if len(counts) > 1 or (8 * counts.pop() + 1) ** 0.5 % 1:
            message = "the three must be lower triangles of one size, row by row"
            yield Fault(LINE_MATRICES.name, index, "r_matrix", message)
    for element in PHASES.elements:
        for index, text in PHASES.read(net, element).items():
            ends = text.split("/")
            is_uneven = element in ("line", "impedance") and len({*map(len, ends)}) > 1
            if is_uneven or any(len(set(live(x))) < len(live(x)) for x in ends):
                message = f"{text!r} names a phase twice, or more conductors at one end"
                yield Fault(element, index, PHASES.name, message)
