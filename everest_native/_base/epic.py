"""Tells a star's catalogue number from the name of a file."""

import numbers
import os
import re

_EPIC = re.compile(r"\s*(?:EPIC[\s_-]*)?([0-9]{9})\s*", re.IGNORECASE)
_NUMBERS = range(200_000_001, 300_000_000)  # Kepler's KIC numbers are all lower


def parse_epic(name: object) -> int | None:
    """The number in 201367065, "201367065" or "EPIC 201367065". None for anything else."""
    if isinstance(name, numbers.Integral):
        number = int(name)
    elif isinstance(name, str) and (match := _EPIC.fullmatch(name)):
        number = int(match[1])
    else:
        return None
    return number if number in _NUMBERS else None


def epic_number(source: object) -> int | None:
    """The EPIC number, if `source` is one. A path object never is, nor is the name of an existing file."""
    number = parse_epic(source)
    if number and isinstance(source, str) and os.path.lexists(source) and not os.path.isdir(source):
        return None
    return number
