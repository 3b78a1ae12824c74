"""Reading files: pandapower nets, CSV tables and the bundled data."""

from pathlib import Path

import pandapower as pp
import pandas as pd

from ..errors import Fault, InputError


def bundled_folder(name: str) -> Path:
    """A folder of ``networks/``: beside the package in a checkout, inside it once installed."""
    package = Path(__file__).parents[1]
    installed = package / "_networks"
    return (installed if installed.is_dir() else package.parent / "networks") / name


def read_csv_table(path: Path) -> pd.DataFrame:
    """A CSV table, indexed by the row numbers that a spreadsheet shows."""
    try:
        table = pd.read_csv(path, encoding="utf-8-sig", skipinitialspace=True)
    except (OSError, ValueError) as error:
        raise InputError([Fault(path.name, None, None, f"cannot be read: {error}")]) from error
    return table.set_axis(table.index + 2)


def read_json_net(path: Path) -> pp.pandapowerNet:
    """A net saved by `pandapower.to_json`."""
    try:
        net = pp.from_json(str(path))
    except Exception as error:
        raise InputError([Fault(str(path), None, None, f"cannot be read: {error}")]) from error
    if not isinstance(net, pp.pandapowerNet):
        raise InputError([Fault(str(path), None, None, "is not a pandapower net")])
    return net
