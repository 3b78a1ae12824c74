"""What the checks of a user's net share: its limits, its scope and its states."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, raise_faults
from ..inputs.checks import limit_faults, warn_of_surprises
from ..inputs.limits import Limits
from ..inputs.net_checks import net_faults, with_plain_types
from ..inputs.phasing import has_phases
from ..inputs.profiles import warn_of_idle_profiles
from ..inputs.schema import as_list
from ..inputs.scope import Scope, State, read_scope, states
from ..inputs.settings import SETTINGS, resolve_settings, setting_faults, stored_settings
from ..inputs.short_circuits import short_circuit_faults
from ..opendss.script import circuit_faults
from .controllers import controller_faults
from .phases import zero_sequence_faults

_OF_LOOPS = "require_radial", "radial"


class Inspection:
    """A checked net with all that is in force. ``arguments`` are the call's ``locals()``."""

    def __init__(
        self,
        arguments: Mapping[str, Any],
        faults: Iterable[Fault] = (),
        *,
        is_lenient: bool = False,
    ) -> None:
        """With ``is_lenient``, odd figures in the net are left in `oddities` for the caller."""
        self.net = net = with_plain_types(arguments["net"])
        self._chosen = [arguments.get(x) for x in ("stage", "level", "scenario")]
        keywords = {k: x for k, x in arguments.items() if k in SETTINGS and k != "stage"}
        if not isinstance(keywords.get("switchable"), str | None):
            keywords["switchable"] = as_list(keywords["switchable"])
        if wrong := [*setting_faults(net, keywords), *limit_faults(net, keywords), *faults]:
            raise InputError([*wrong, *net_faults(net)])
        self.settings = resolve_settings(net, keywords)
        said = keywords.get("require_radial"), *map(stored_settings(net).get, _OF_LOOPS)
        self.require_radial = next((bool(x) for x in said if x is not None), True)
        self.limits = Limits.from_settings(self.settings)
        self.switchable = switchable = self.settings.get("switchable", "switches")
        may_close = {"switches": (), "all": net.line.index}.get(
            str(switchable), as_list(switchable)
        )
        self.oddities = list(net_faults(net, may_close=may_close))
        raise_faults(() if is_lenient else self.oddities)
        self.scope = read_scope(net, keywords)
        raise_faults(scope_faults(net, self.scope))

    def states(self) -> Iterator[State]:
        return states(self.net, self.scope.profiles, *self._chosen)

    def warn(self) -> None:
        warn_of_surprises(self.net, 4)
        warn_of_idle_profiles(self.net, self.scope.profiles or {}, 4)


def scope_faults(net: pandapowerNet, scope: Scope, with_offers: bool = False) -> Iterator[Fault]:
    """What stands in the way of checking a net: its controllers, phases and short circuits."""
    yield from short_circuit_faults(net, with_offers)
    yield from controller_faults(net) if scope.run_control else ()
    if scope.unbalanced and has_phases(net):
        yield from circuit_faults(net)
    elif scope.unbalanced:
        yield from zero_sequence_faults(net, with_offers=with_offers)
