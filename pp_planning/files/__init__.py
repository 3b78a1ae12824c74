"""Reading and writing files: pandapower nets, tables, whole studies and the bundled data."""

from pathlib import Path

from .folders import replacing_file, replacing_files, require_writable
from .json_net import read_json_net, write_json_net
from .sheets import read_csv_table
from .text import reading_as

__all__ = [
    "bundled_folder",
    "read_csv_table",
    "read_json_net",
    "reading_as",
    "replacing_file",
    "replacing_files",
    "require_writable",
    "write_json_net",
]


def bundled_folder(name: str) -> Path:
    """A folder of ``networks/``: beside the package in a checkout, inside it once installed."""
    package = Path(__file__).parents[1]
    installed = package / "_networks"
    return (installed if installed.is_dir() else package.parent / "networks") / name
