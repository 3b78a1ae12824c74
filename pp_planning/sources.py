"""Opening a study by its name or path, and saving one."""

import inspect
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from types import ModuleType

import pandapower as pp
import pandapower.networks

from . import networks
from .files import read_json_net, reading_as, replacing_file, write_json_net
from .files.sheets import table_files
from .files.study_reader import read_study_folder, read_study_workbook
from .files.study_writer import study_tables, write_tables
from .files.template import template_tables
from .files.text import refusal
from .inputs.schema import require_net
from .inputs.spelling import normalise, suggestion
from .studies.by_name import planner, record, study_of, with_study

Source = str | PathLike[str]
Makers = dict[str, Callable[[], pp.pandapowerNet]]

_REFUSED = {
    **dict.fromkeys(
        (".p", ".pkl", ".pickle"), "is a pickle, which could run any code; use pandapower.to_json"
    ),
    **dict.fromkeys((".xls", ".xlsb", ".ods"), "is a kind of workbook not supported; use .xlsx"),
    ".dss": "is an OpenDSS script, which could read and write any file; if you trust it, "
    "convert it with pp_planning.networks.from_opendss and save the net with save_study",
    ".csv": "is one table, and a study is a folder of them",
}


def load_study(
    source: Source, *, encoding: str | None = None, decimal: str | None = None
) -> pp.pandapowerNet:
    """Open a pandapower JSON file, a workbook, a folder of CSV tables, or a case by its name.

    A case is a bundled one or a net of `pandapower.networks`. ``encoding`` is the code page of
    files that are not Unicode. ``decimal``, "." or ",", settles numbers such as 1.234 where their
    table does not.
    """
    if not isinstance(source, str | PathLike) or not str(source):
        raise refusal("source", f"must be a path or the name of a case, not {source!r:.40}")
    path = Path(source).expanduser()
    with reading_as(encoding, decimal):
        tables = {normalise(x.stem) for x in table_files(path)} if path.is_dir() else set()
        if "bus" not in tables and tables & {"branches", "demand_mva"}:
            return networks.from_feeder_tables(path)
        # A folder of results may well bear the name of its case.
        if "bus" not in tables and not path.is_file():
            cases = _makers(pandapower.networks) | bundled_cases()
            if source in cases:
                return cases[str(source)]()
            if not path.exists():
                hint = suggestion(str(source), cases) or "; pp-planning list names the cases"
                raise refusal(source, f"there is no such file, folder or case{hint}")
        if path.is_dir():
            return read_study_folder(path)
        _refuse_other_kinds(path)
        is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
        return read_study_workbook(path) if is_workbook else read_json_net(path)


def save_study(net: pp.pandapowerNet, path: Source) -> Path:
    """Save a net with its planning data: as .json, as .xlsx, or else as a folder of CSV tables."""
    require_net(net)
    path = Path(path).expanduser()
    _refuse_other_kinds(path)
    if path.suffix.lower() == ".json":
        with replacing_file(path) as draft:
            write_json_net(draft, net)
    else:
        write_tables(path, study_tables(net))
    return path


def save_template(net: pp.pandapowerNet, path: Path, study: str | None = None) -> None:
    """`save_study`, with the study's planning tables and columns ready to be filled in."""
    _refuse_other_kinds(path)
    if path.suffix.lower() == ".json":
        raise refusal(path, "must be a workbook (.xlsx) or a folder")
    study = study_of(net, study)
    settings = inspect.signature(planner(study)).parameters
    write_tables(path, template_tables(with_study(net, study), record(study), settings))


def source_name(source: Source) -> str:
    path = Path(source).expanduser().resolve()
    return path.name if path.is_dir() else path.stem


def bundled_cases() -> Makers:
    return _makers(networks, prefix=(f"{__package__}.studies", f"{__package__}.feeders"))


def _makers(module: ModuleType, prefix: tuple[str, ...] = ()) -> Makers:
    """The module's own public functions that need no argument."""
    return {
        name: function
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if not name.startswith("_")
        and function.__module__.startswith(prefix or module.__name__)
        and all(
            x.default is not x.empty or x.kind == x.VAR_KEYWORD
            for x in inspect.signature(function).parameters.values()
        )
    }


def _refuse_other_kinds(path: Path) -> None:
    if reason := _REFUSED.get(path.suffix.lower()):
        raise refusal(path, reason)
