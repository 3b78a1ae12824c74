"""The bundled feeders."""

import pandapower as pp

from ..files import bundled_folder
from .tables import build_net, read_tables


def ieee13() -> pp.pandapowerNet:
    """The IEEE 13-node feeder, by phase: 4.16 kV, short and heavily loaded."""
    return _bundled("ieee13")


def ieee34() -> pp.pandapowerNet:
    """The IEEE 34-node feeder, by phase: 24.9 kV, very long, with two regulators."""
    return _bundled("ieee34")


def ieee37() -> pp.pandapowerNet:
    """The IEEE 37-node feeder, by phase: 4.8 kV, all in cable."""
    return _bundled("ieee37")


def ieee123() -> pp.pandapowerNet:
    """The IEEE 123-node feeder, by phase: 4.16 kV, with four regulators and two ties."""
    return _bundled("ieee123")


def feeder69() -> pp.pandapowerNet:
    """Baran and Wu's 69-bus feeder, with five ties and a switch on every line."""
    return _bundled("feeder69")


def _bundled(name: str) -> pp.pandapowerNet:
    return build_net(read_tables(bundled_folder(name)), name, f_hz=60.0)
