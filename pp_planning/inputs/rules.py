"""What a value may be. One rule serves an argument, a setting and a table column alike."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import Fault


def is_missing(value: Any) -> bool:
    is_nan = isinstance(value, float | np.floating) and math.isnan(value)
    return value is None or value is pd.NA or value is pd.NaT or is_nan


@dataclass(frozen=True)
class Rule:
    """``dtype`` is the pandas type of a column under this rule; ``wants`` completes "must be"."""

    dtype: str
    wants: str
    test: Callable[[Any], bool]
    required: bool = True

    def accepts(self, value: Any) -> bool:
        return not self.required if is_missing(value) else bool(self.test(value))

    def complaint(self, value: Any) -> str:
        shown = value.item() if isinstance(value, np.generic) else value
        return f"must be {self.wants}, not {shown!r:.200}"


def optional(rule: Rule) -> Rule:
    """The same rule for a value that may be left empty."""
    dtype = {"int64": "float64", "bool": "boolean"}.get(rule.dtype, rule.dtype)
    return Rule(dtype, rule.wants, rule.test, required=False)


def number(wants: str, test: Callable[[float], bool], dtype: str = "float64") -> Rule:
    """A finite number that also passes ``test``."""

    def is_fit(value: Any) -> bool:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        return is_number and math.isfinite(value) and test(value)

    return Rule(dtype, wants, is_fit)


def one_of(*choices: str) -> Rule:
    wants = "one of " + ", ".join(map(repr, choices))
    return Rule("object", wants, lambda value: isinstance(value, str) and value in choices)


def one_or_many(rule: Rule, *words: object) -> Rule:
    """A value under ``rule``, a list of such values, or one of ``words``."""

    def is_fit(value: Any) -> bool:
        if isinstance(value, str | bool | np.bool_):
            return value in words
        return all(map(rule.accepts, value if np.ndim(value) == 1 else [value]))

    others = "".join(f"{word!r}, " for word in words)
    return Rule("object", f"{others}{rule.wants}, or a list of such numbers", is_fit)


NUMBER = number("a finite number", lambda _: True)
NOT_NEGATIVE = number("a number of 0 or more", lambda x: x >= 0)
POSITIVE = number("a number above 0", lambda x: x > 0)
SHARE = number("a number from 0 to 1", lambda x: 0 <= x <= 1)
POSITIVE_SHARE = number("a number above 0 and up to 1", lambda x: 0 < x <= 1)
WHOLE = number("a whole number", lambda x: x == int(x), "int64")
COUNT = number("a whole number of 1 or more", lambda x: x == int(x) and x >= 1, "int64")
NAME = Rule("object", "a name", lambda value: isinstance(value, str) and bool(value.strip()))
FLAG = Rule("bool", "True or False", lambda value: isinstance(value, bool | np.bool_))


def value_faults(
    table: str, index: Any, rules: Mapping[str, Rule], values: Mapping[str, Any]
) -> Iterator[Fault]:
    """The faults of one row's values, or of one call's arguments."""
    for column, value in values.items():
        if not rules[column].accepts(value):
            yield Fault(table, index, column, rules[column].complaint(value))
