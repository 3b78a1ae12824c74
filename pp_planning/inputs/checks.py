"""The one check that every study runs before it starts."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from pandapower import pandapowerNet
from pandapower.control import ConstControl

from ..core.errors import Fault, PlanningWarning, raise_faults
from .candidates import CATALOGUE, HIGHEST_LV_KV, candidate_faults
from .catalogues import LINE_OPTIONS, catalogue_faults
from .demand import demand_faults
from .limits import RATED_ELEMENTS, Limits, is_unrated
from .net_checks import BUS_COLUMNS, net_faults, require_tables
from .rules import POSITIVE
from .scenarios import scenario_faults
from .schema import COLUMNS, PREFIX, TABLES
from .settings import resolve_settings, setting_faults, stored_settings
from .spelling import suggestion
from .taps import ignored_taps, sharing_a_tap_table


def check_study(
    net: pandapowerNet,
    keywords: Mapping[str, Any],
    faults: Iterable[Fault] = (),
    *,
    defaults: Mapping[str, Any] | None = None,
    needs_source: bool = True,
) -> dict[str, Any]:
    """Raise one `InputError` for all that is wrong, or return the settings in force.

    ``keywords`` are the call's storable settings, None where not given. ``faults`` are the
    study's own; pass a generator, which runs only once ``net`` is known to be a net.
    """
    require_tables(net)
    raise_faults(
        chain(
            setting_faults(net, keywords),
            limit_faults(net, keywords),
            net_faults(net, needs_source),
            *(table.faults(net) for table in TABLES.values()),
            *(column.faults(net) for column in COLUMNS),
            _unknown_columns(net),
            _dc_faults(net),
            demand_faults(net),
            scenario_faults(net),
            catalogue_faults(net),
            candidate_faults(net),
            faults,
        )
    )
    return resolve_settings(net, keywords, defaults)


def _unknown_columns(net: pandapowerNet) -> Iterator[Fault]:
    """A misspelt column of ours would be taken for one of the user's, and do nothing."""
    for element in ("bus", *BUS_COLUMNS):
        ours = [column for column in COLUMNS if element in column.elements]
        known = {name for column in ours for name in column.names(net, element)}
        for name in net[element].columns:
            if str(name).startswith(PREFIX) and name not in known:
                hint = suggestion(name, (column.name for column in ours))
                yield Fault(element, None, name, f"no such planning column{hint}")


def _dc_faults(net: pandapowerNet) -> Iterator[Fault]:
    """`runpp` would not confirm a plan's nets under this option."""
    if not net.user_pf_options.get("ac", True):
        yield Fault("user_pf_options", None, "ac", "limits can only be checked by AC power flow")


def limit_faults(net: pandapowerNet, keywords: Mapping[str, Any]) -> Iterator[Fault]:
    """Voltage limits that cross."""
    given = stored_settings(net) | {k: v for k, v in keywords.items() if v is not None}
    limits = Limits.from_settings({k: v for k, v in given.items() if POSITIVE.accepts(v)})
    low, high = limits.voltage(net)
    for bus in low.index[low > high]:
        message = f"{low[bus]:g} is above max_vm_pu, {high[bus]:g}"
        everywhere = limits.min_vm_pu is not None or limits.max_vm_pu is not None
        table, index = ("settings", None) if everywhere else ("bus", bus)
        yield Fault(table, index, "min_vm_pu", message)


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and a count of the rest."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def warn_of_surprises(net: pandapowerNet, stacklevel: int = 3) -> list[str]:
    """Warn of what is in the net and has no effect on its power flow. Returns the warnings."""
    notes = []
    if taps := ignored_taps(net):
        notes.append(
            f"pandapower ignores tap_pos of {listed(taps)}, because tap_changer_type, "
            "tap_side or tap_neutral is empty or unknown, and so does this study."
        )
    for element in ("trafo", "trafo3w"):
        if len(sharing := sharing_a_tap_table(net[element])):
            notes.append(
                f"pandapower gives {element} {listed(list(sharing))} one and the same tap, because "
                "they share an id_characteristic_table. Give each a table of its own."
            )
    if unrated := [
        f"{element} {index}"
        for element in RATED_ELEMENTS
        for index in net[element].index[is_unrated(net, element) & net[element].in_service]
    ]:
        notes.append(f"Without a rating, the loading cannot be judged: {listed(unrated)}.")
    if not net.user_pf_options.get("ac", True):
        notes.append("user_pf_options asks for a DC power flow, but limits are checked by AC.")
    off = net.bus.index[~net.bus.in_service.astype(bool)]
    stranded = [
        f"{element} {index}"
        for element, columns in BUS_COLUMNS.items()
        if columns == ("bus",) and element != "switch"
        for index in net[element].index[net[element].in_service & net[element].bus.isin(off)]
    ]
    if stranded:
        notes.append(f"At a bus that is out of service, and so off: {listed(stranded)}.")
    if weak := _low_voltage_options(net):
        notes.append(f"These types are rated LV, but offered above 1 kV: {listed(weak)}.")
    for note in notes:
        warnings.warn(note, PlanningWarning, stacklevel=stacklevel)
    return notes


def only_feeds_data(controller: object) -> bool:
    """Whether it acts in a time series alone. `DERController` descends from it, and does more."""
    return type(controller) is ConstControl


def _low_voltage_options(net: pandapowerNet) -> list[str]:
    named = CATALOGUE.read(net, "line")
    above = named[net.line.from_bus[named.index].map(net.bus.vn_kv) > HIGHEST_LV_KV]
    options = LINE_OPTIONS.read(net)
    offered = options.std_type[options.catalogue.isin(above)].unique()
    return [x for x in offered if net.std_types["line"].get(x, {}).get("voltage_rating") == "LV"]
