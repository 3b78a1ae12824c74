"""Checks of the arguments that only a dispatch takes."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

from pandapower import pandapowerNet

from ...core.errors import Fault
from ...inputs.demand import STAGES
from ...inputs.rules import COUNT, NOT_NEGATIVE, SHARE, number, one_of, optional, value_faults
from ...inputs.schema import as_list
from .inputs import emitted_pollutants

_SEVERAL = number("a whole number of 2 or more", lambda x: isinstance(x, Integral) and x >= 2)
_RULES = {
    "weight": SHARE,
    "contract": one_of("billed", "enforced", "ignored"),
    "method": one_of("auto", "ac", "genetic"),
    "front": optional(one_of("weights", "caps")),
    "population": _SEVERAL,
    "generations": COUNT,
}


def argument_faults(net: pandapowerNet, arguments: Mapping[str, Any]) -> Iterator[Fault]:
    simple = {name: value for name, value in arguments.items() if name in _RULES}
    yield from value_faults("arguments", None, _RULES, simple)
    years = list(STAGES.read(net).year) or [1]
    if arguments["stage"] not in (None, *years):
        yield _fault("stage", f"the net has {years}, not {arguments['stage']!r}")
    emitted = emitted_pollutants(net)
    weight, front = arguments["weight"], arguments.get("front")
    if not emitted and (front is not None or (SHARE.accepts(weight) and weight < 1)):
        message = "needs a pollutant; give the units curves with create_emission_curve"
        yield _fault("weight" if front is None else "front", message)
    yield from _cap_faults(arguments["max_emission_t"], emitted)
    if front in ("weights", "caps"):
        yield from _front_faults(arguments, emitted)


def emission_caps(
    net: pandapowerNet, given: float | Mapping[str, float] | None
) -> dict[str, float]:
    """``max_emission_t`` by pollutant."""
    if given is None:
        return {}
    caps = given if isinstance(given, Mapping) else {emitted_pollutants(net)[0]: given}
    return {name: float(cap) for name, cap in caps.items()}


def _cap_faults(caps: Any, emitted: list[str]) -> Iterator[Fault]:
    if caps is None:
        return
    if not isinstance(caps, Mapping):
        if len(emitted) != 1:
            yield _fault("max_emission_t", f"must be a dict by pollutant; the net has {emitted}")
        caps = dict.fromkeys(emitted[:1], caps)
    for name, cap in caps.items():
        if name not in emitted:
            yield _fault("max_emission_t", f"the net has {emitted}, not {name!r}")
        if not NOT_NEGATIVE.accepts(cap):
            yield _fault("max_emission_t", NOT_NEGATIVE.complaint(cap))


def _front_faults(arguments: Mapping[str, Any], emitted: list[str]) -> Iterator[Fault]:
    front, points, name = (arguments[x] for x in ("front", "front_points", "front_pollutant"))
    rule = SHARE if front == "weights" else NOT_NEGATIVE
    values = as_list(points)
    is_list = bool(values) and values[0] is not points and all(map(rule.accepts, values))
    if not is_list and not _SEVERAL.accepts(points):
        message = f"must be a count of 2 or more, or a list with {rule.wants} for each point"
        yield _fault("front_points", f"{message}, not {points!r}")
    is_needed = front == "caps" and len(emitted) > 1
    if name not in emitted and (name is not None or is_needed):
        yield _fault("front_pollutant", f"must be one of {emitted}, not {name!r}")


def _fault(name: str, message: str) -> Fault:
    return Fault("arguments", None, name, message)
