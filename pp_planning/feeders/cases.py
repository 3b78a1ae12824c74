"""The bundled feeders."""

import pandapower as pp

from ..files import bundled_folder
from .tables import build_net, read_tables


def ieee13() -> pp.pandapowerNet:
    """The IEEE 13-node feeder, balanced: 4.16 kV, short and heavily loaded.

    The real feeder's weakest phase is up to 0.030 pu below the balanced voltage.
    """
    return _bundled("ieee13")


def ieee34() -> pp.pandapowerNet:
    """The IEEE 34-node feeder, balanced: 24.9 kV, very long, with two regulators.

    The real feeder's weakest phase is up to 0.030 pu below the balanced voltage.
    """
    return _bundled("ieee34")


def ieee37() -> pp.pandapowerNet:
    """The IEEE 37-node feeder, balanced: 4.8 kV, all in cable.

    The real feeder's weakest phase is up to 0.062 pu below the balanced voltage.
    """
    return _bundled("ieee37")


def ieee123() -> pp.pandapowerNet:
    """The IEEE 123-node feeder, balanced: 4.16 kV, with four regulators and two ties.

    The real feeder's weakest phase is up to 0.018 pu below the balanced voltage.
    """
    return _bundled("ieee123")


def feeder69() -> pp.pandapowerNet:
    """Baran and Wu's 69-bus feeder, with five ties and a switch on every line."""
    return _bundled("feeder69")


def _bundled(name: str) -> pp.pandapowerNet:
    return build_net(read_tables(bundled_folder(name)), name, f_hz=60.0)
