"""The arguments that several commands take, and the reading of their values."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..core.errors import Fault, raise_faults

SOURCES = (
    "A bundled case, a net of pandapower.networks, a pandapower JSON file, a workbook or a folder "
    "of CSV tables."
)

Study = Annotated[str, Argument(metavar="STUDY", help=SOURCES)]
Net = Annotated[str, Argument(metavar="NET", help=SOURCES)]
Kind = Annotated[
    str | None,
    Option(
        "--study",
        metavar="KIND",
        help="expansion, reinforcement, reconfiguration, design, district, voltage_level or "
        "dispatch. By default the one stored in the net, else expansion.",
    ),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where results go. By default results/<name>.")
]
TimeLimit = Annotated[
    float | None, Option(metavar="S", help="Seconds after which the best plan so far is taken.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="A setting, such as min_vm_pu=0.95. Repeatable."),
]
ShowProgress = Annotated[
    bool | None, Option("--progress/--no-progress", help="By default shown on a terminal only.")
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="The code page of files that are not Unicode, such as cp1250."),
]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help="The decimal mark of the tables: '.' or ','.")
]
Profiles = Annotated[
    str | None,
    Option(
        "--profiles",
        metavar="DIR",
        help="Cover every time step: a folder or workbook of tables such as load.p_mw.csv, 'own' "
        "for the profiles that the net carries, or 'none'.",
    ),
]
Switchable = Annotated[
    str | None,
    Option(metavar="WHICH", help="switches (the default), all, or lines such as 3,7,12."),
]
RunControl = Annotated[
    bool | None,
    Option("--run-control/--no-run-control", help="Whether controllers act. By default they do."),
]
Unbalanced = Annotated[
    bool | None,
    Option("--unbalanced/--balanced", help="Whether each phase is checked. It is if they differ."),
]
Crs = Annotated[
    str | None,
    Option(metavar="NAME", help="Of geodata in metres, such as EPSG:25832, for the GIS files."),
]
Stage = Annotated[int | None, Option(metavar="YEAR", help="Only this stage.")]
Level = Annotated[str | None, Option(metavar="NAME", help="Only this load level or time step.")]

_WORDS = {"true": True, "false": False, "none": None}


def read_settings(pairs: list[str] | None, **options: Any) -> dict[str, Any]:
    """The values of ``--set``, and of those other options that were given."""
    given = [(name, value) for name, value in options.items() if value is not None]
    return _once([(name, _value(text)) for name, text in _split("--set", pairs)] + given)


def read_switchable(text: str | None) -> str | list[int] | None:
    parts = (text or "").split(",")
    return [int(x) for x in parts] if all(x.strip().isdecimal() for x in parts) else text


def read_grid(pairs: list[str] | None) -> dict[str, list[Any]]:
    """The values of ``--vary NAME=A,B,C``."""
    return _once(
        [(name, [_value(x) for x in text.split(",")]) for name, text in _split("--vary", pairs)]
    )


def read_profiles(
    source: str | None,
    net: Any,
    settings: dict[str, Any],
    encoding: str | None,
    decimal: str | None,
    with_prices: bool = False,
) -> dict[str, Any]:
    """The keywords that ``--profiles`` stands for."""
    from ..files import reading_as
    from ..files.profile_folder import read_profile_folder

    if source is None:
        return {}
    profiles: Any
    if source in ("own", "none") and not Path(source).is_dir():
        profiles, prices = source == "own", None
    else:
        with reading_as(encoding, decimal):
            profiles, prices = read_profile_folder(Path(source).expanduser(), net)
    found: dict[str, Any] = {"profiles": profiles}
    if with_prices and prices is not None:
        found["price_per_mwh"] = prices
    raise_faults(
        Fault("settings", None, name, "is given by both --set and --profiles")
        for name in found
        if name in settings
    )
    return found


def _split(option: str, pairs: list[str] | None) -> list[tuple[str, str]]:
    parts = {pair: [x.strip() for x in pair.partition("=")] for pair in pairs or ()}
    raise_faults(
        Fault(option, None, None, f"must be NAME=VALUE, not {pair!r}")
        for pair, found in parts.items()
        if not all(found)
    )
    return [(name.replace("-", "_"), text) for name, _, text in parts.values()]


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    last = dict(pairs)
    raise_faults(
        Fault("settings", None, name, f"is given as both {value!r} and {last[name]!r}")
        for name, value in pairs
        if value is not last[name] and value != last[name]
    )
    return last


def _value(text: str) -> Any:
    """A number, a truth value, None, a JSON list or object, or else the text itself."""
    text = text.strip()
    for read in (int, float, json.loads):
        with suppress(ValueError):
            return read(text)
    return _WORDS.get(text.lower(), text)
