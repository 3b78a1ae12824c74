"""pandapower's JSON, checked before it is decoded: its decoder imports what a file names."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import (
    JSONSerializableClass,
    PPJSONEncoder,
    from_dict_of_dfs,
    pp_hook,
    with_signature,
)
from pandas.io.json import ujson_loads

from ..core.errors import InputError, raise_faults
from ..inputs.rules import POSITIVE, value_faults
from .exact_tables import EXACT, is_packed, is_plain_table, packed, unpacked
from .inverter_curves import restore_curves, with_plain_curves
from .text import read_text, refusal

# The classes that pandapower saves, by module.
_PANDAS = r"DataFrame|Series"
_CLASSES = {
    r"pandapower\.auxiliary": r"pandapowerNet",
    r"pandapower\.(run|(control|timeseries|protection)(\.[a-zA-Z]\w*)*)": r"[a-zA-Z]\w*",
    r"pandas": rf"{_PANDAS}|\w*Index",
    r"pandas\.core\.(frame|series)": _PANDAS,
    r"numpy": r"array|bool_?|(u?int|float|complex)\d*|u?intc|u?longlong",
    r"builtins": r"complex|tuple|set|frozenset",
    r"networkx": r"MultiGraph",
    r"geopandas\.geodataframe": r"GeoDataFrame",
    r"shapely": r"Point|LineString|Polygon",
}
# Any other key of a saved table would reach pandas.read_json as an argument.
_TABLE_KEYS = re.compile(
    r"_module|_class|_object|orient|dtype|typ|(index|column)_names?|is_multi(index|column)"
)


class _Forbidden(Exception):
    pass


def read_json_net(path: Path) -> pp.pandapowerNet:
    """A net saved by `pandapower.to_json`."""
    text = read_text(Path(path))
    with decoding(path):
        _check_json(text)
        net = _decoded(text) if EXACT in text else pp.from_json_string(text)
        if not isinstance(net, pp.pandapowerNet):
            raise refusal(path, "is not a pandapower net")
        pp.convert_format(net)
        restore_curves(net)
    require_whole(path, net)
    return net


def write_json_net(path: Path, net: pp.pandapowerNet) -> None:
    """What `pandapower.to_json` writes. That fails on a net whose name holds "_module"."""
    content = {name: value for name, value in net.items() if not name.startswith("_")}
    path.write_text(encode_json(with_signature(net, with_plain_curves(content)), 2), "utf-8")


class _Encoder(PPJSONEncoder):
    def default(self, o: Any) -> Any:
        if is_plain_table(o):
            return packed(o, _encode_cells)
        if not isinstance(o, JSONSerializableClass):
            return super().default(o)
        # pandapower's own way would write the tables within, such as a profile, with its encoder.
        return with_signature(o, encode_json(o.to_dict()))


def encode_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(value, cls=_Encoder, indent=indent)


def _encode_cells(content: dict[str, Any]) -> str:
    """Plain cells by Python's own encoder, which is many times quicker."""
    is_plain = {type(x) for row in content["data"] for x in row} <= {
        str,
        int,
        float,
        bool,
        type(None),
    }
    return json.dumps(content, default=_Encoder().default) if is_plain else encode_json(content)


def _decoded(text: str) -> Any:
    return json.loads(text, object_hook=_object)


def _object(fields: dict[str, Any]) -> Any:
    if is_packed(fields):
        return unpacked(fields, _decoded)
    if isinstance(inner := fields.get("_object"), str) and EXACT in inner and "_module" in fields:
        fields["_object"] = _decoded(inner)
    return pp_hook(fields)


def decode_json(place: object, text: str) -> Any:
    """Any part of a net, from pandapower's JSON."""
    with decoding(place):
        _check_json(text)
        return _decoded(text)


def check_cell(place: object, cell: Any) -> None:
    """Refuse text that pandapower's decoder would turn into a foreign object."""
    with decoding(place):
        _check_value(cell)


def require_whole(place: object, net: pp.pandapowerNet) -> None:
    """Refuse a net whose main tables, settings or base values are not what they should be."""
    kinds = dict.fromkeys(("bus", "line", "trafo", "load", "sgen", "ext_grid"), "DataFrame")
    for name, kind in (kinds | {"std_types": "dict", "ppl_settings": "dict"}).items():
        if name in net and kind not in (x.__name__ for x in type(net[name]).__mro__):
            raise refusal(place, f"is damaged: its {name} is not a {kind}")
    bases = {name: net.get(name) for name in ("f_hz", "sn_mva")}
    raise_faults(value_faults(str(place), None, dict.fromkeys(bases, POSITIVE), bases))


@contextmanager
def decoding(place: object) -> Iterator[None]:
    """Turn whatever a damaged file makes pandapower raise into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except _Forbidden as error:
        raise refusal(place, f"is refused: {error}") from None
    except RecursionError:
        raise refusal(place, "is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise refusal(place, f"is not valid JSON: {error}") from error
    except Exception as error:
        raise refusal(place, f"cannot be read as a pandapower net: {error}") from error


def _check_json(text: str) -> None:
    # As a hook, the check meets all that pandapower's hook would: an object under a repeated key,
    # or one before a syntax error.
    _check_value(json.loads(text, object_hook=_check_object))


def _check_value(value: Any) -> None:
    if isinstance(value, dict):
        _check_object(value)
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list | str):
                _check_value(item)
    elif isinstance(value, str) and ("_module" in value or "\\" in value):
        with suppress(ValueError):
            _check_json(value)


def _check_object(fields: dict[str, Any]) -> None:
    """Check one JSON object and all within it. As a hook, it leaves nothing to check twice."""
    if "_module" in fields and "_class" in fields:
        _check_signature(fields)
        if fields["_class"] in ("DataFrame", "Series"):
            _check_value(_parsed_table(text := fields.pop("_object", None)))
            if is_packed(fields):  # Its cells go through Python's parser too.
                _check_json(text)
    _check_value(list(fields.values()))


def _parsed_table(text: Any) -> Any:
    """pandas has a parser of its own, and would take text that is not JSON for a path to read."""
    try:
        return ujson_loads(text, precise_float=True)
    except (TypeError, ValueError) as error:
        raise _Forbidden(f"a table in it is not JSON ({error})") from None


def _check_signature(fields: dict[str, Any]) -> None:
    module, name = str(fields["_module"]), str(fields["_class"])
    if name == "method":
        return  # pandapower keeps only a method's name, and imports nothing
    if not any(re.fullmatch(x, module) and re.fullmatch(y, name) for x, y in _CLASSES.items()):
        raise _Forbidden(
            f"it names {name!r} of the Python module {module!r}, which pandapower itself does not "
            "need. If you trust the file, open it with pandapower.from_json"
        )
    odd = [key for key in fields if not _TABLE_KEYS.fullmatch(key)]
    if odd and name in ("DataFrame", "Series"):
        raise _Forbidden(f"a table in it has the unknown option {odd[0]!r}")


def read_pandapower_workbook(path: Path) -> pp.pandapowerNet:
    """A workbook saved by `pandapower.to_excel`. Its cells must have been checked."""
    with decoding(path), warnings.catch_warnings(action="ignore"):
        sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
        if "parameter" in sheets["parameters"]:  # pandapower 1
            return pp.from_excel(str(path))
        # pandapower 3 stumbles over the coordinate sheets of pandapower 2, or drops them.
        geodata = {x: sheets.pop(f"{x}_geodata", None) for x in ("bus", "line")}
        types = sheets["dtypes"]
        sheets["dtypes"] = types[~types.element.astype(str).str.endswith("_geodata")]
        pp.convert_format(net := from_dict_of_dfs(sheets))
        for element, table in geodata.items():
            if table is not None and len(table):
                geo = pd.Series({i: _geojson(row) for i, row in table.iterrows()}, dtype=object)
                geo = geo.combine_first(net[element].get("geo", pd.Series())).reindex(
                    net[element].index
                )
                net[element]["geo"] = geo.astype(object).where(geo.notna(), None)
        return net


def _geojson(row: pd.Series) -> str | None:
    """A bus has the columns x and y, and a line x0, y0, x1, y1 and so on."""
    points: list[Any]
    if "x" in row:
        kind, points = "Point", [float(row.x), float(row.y)] if pd.notna(row.x) else []
    else:
        given = (n for n in range(len(row)) if pd.notna(row.get(f"x{n}")))
        kind, points = "LineString", [[float(row[f"x{n}"]), float(row[f"y{n}"])] for n in given]
    return json.dumps({"coordinates": points, "type": kind}) if points else None
