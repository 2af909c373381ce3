"""The options of a search, checked once."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from .._base.convert import as_days
from .._base.errors import InputError

MIN_PERIOD, FALSE_ALARM = 0.3, 0.01


@dataclass(frozen=True)
class Scope:
    min_period: float = MIN_PERIOD  # days
    max_period: float | None = None  # None: the length of the data
    false_alarm: float = FALSE_ALARM

    @classmethod
    def check(cls, min_period: Any = MIN_PERIOD, max_period: Any = None, false_alarm: Any = FALSE_ALARM) -> "Scope":
        shortest = parse_period("min_period", min_period)
        longest = None if max_period is None else parse_period("max_period", max_period)
        if longest is not None and longest <= shortest:
            raise InputError(
                f"max_period is {longest:g}, but must be above min_period, {shortest:g}: the range of periods is empty"
            )
        if isinstance(false_alarm, bool) or not (isinstance(false_alarm, numbers.Real) and 0 < float(false_alarm) <= 1):
            raise InputError(f"false_alarm is {false_alarm!r}, but must be a probability above 0 and up to 1")
        return cls(shortest, None if longest == math.inf else longest, float(false_alarm))


def parse_period(name: str, value: Any) -> float:
    days = as_days(name, value)
    if isinstance(value, bool) or days.shape != () or not days > 0:
        raise InputError(f"{name} is {value!r}, but must be one positive number of days")
    return float(days)
