"""A net as an OpenDSS script."""

import json
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from pandapower import pandapowerNet

from ..core.errors import raise_faults
from ..files.text import refusal
from ..inputs.copies import working_copy
from ..inputs.net_checks import net_faults, with_plain_types
from ..inputs.phasing import cell
from ..inputs.scope import read_scope
from ..opendss.parts import Part
from ..opendss.script import Script, making, opening, start
from ..validation.circuits import InverterControl, at_set_points, script_of, solve_circuit

_FIRST_LINE = "! Written by pp_planning."


def to_opendss(net: pandapowerNet, folder: str | PathLike[str]) -> Path:
    """Write the net as it stands as an OpenDSS circuit, and return the master file's path.

    For a plan, pass one of its nets: ``plan.to_net(stage, level)``. Names are the net's own in
    lower case, with ``_`` for all but letters, digits and ``-``, and a number where two are alike.
    A ``master.dss`` in the folder is replaced only if this function has written it.
    """
    raise_faults(net_faults(net := working_copy(with_plain_types(net))))
    run_control = read_scope(net, {"run_control": None}).run_control
    has_inverters = InverterControl(net, run_control).controllers
    if not (solve_circuit if has_inverters else at_set_points)(net, run_control)[0]:
        raise refusal("net", "its power flow does not converge, so its set points are unknown")
    text = "\n".join(_script(net, script_of(net, run_control)))
    path = Path(folder).expanduser().absolute() / "master.dss"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.read_bytes().startswith(_FIRST_LINE.encode()):
            raise refusal(path, "is another circuit; choose a folder without one")
        path.write_text(f"{text}\n", "utf-8")
    except OSError as error:
        raise refusal(path, f"cannot be written: {error.strerror}") from error
    return path


def _script(net: pandapowerNet, script: Script) -> Iterator[str]:
    parts, shared = script.parts(), script.shared
    yield _FIRST_LINE
    yield from start(re.sub(r"[^\w-]", "_", str(net.name)) or "net", script.f_hz, parts)
    yield from map(making, parts)
    yield from _fuses(script, parts)
    yield f"Set VoltageBases=[{' '.join(f'{x:.12g}' for x in sorted(set(shared.kv.values())))}]"
    yield "CalcVoltageBases"
    in_use = dict.fromkeys(bus for x in parts if x.is_on for bus, _ in x.ends)
    for bus in in_use:
        yield f"SetkVBase bus={shared.bus_names[bus]} kVLL={shared.kv[bus]:.12g}"
        if isinstance(geo := net.bus.geo[bus], str):
            x, y = map(float, json.loads(geo)["coordinates"][:2])
            yield f"SetBusXY bus={shared.bus_names[bus]} x={x} y={y}"
    yield from (y for x in parts if x.is_on for y in opening(x))
    yield "Solve"


def _fuses(script: Script, parts: list[Part]) -> Iterator[str]:
    """Those with a rating. One without would blow at OpenDSS's default of 1 A."""
    for part in (x for x in parts if x.is_on and x.kind == "Line"):
        for owner, end, amps in part.ratings:
            row = script.rows[owner]
            if owner[0] == "switch" and str(cell(row, "type")).lower() == "fuse":
                name = script.shared.name("Fuse", owner, row["name"])
                place = f"monitoredobj={part.name} monitoredterm={end + 1}"
                yield f"New {name} {place} ratedcurrent={amps:.12g}"
