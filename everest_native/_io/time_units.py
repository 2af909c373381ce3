"""Units and zero points of time, as the names of columns spell them."""

import re

from .._base.missions import K2, TESS

PER_DAY = {
    **dict.fromkeys(("d", "day", "days"), 1.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 24.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1440.0),
    **dict.fromkeys(("s", "sec", "seconds"), 86400.0),
}
_OFFSETS = {"bkjd": K2.time_offset, "btjd": TESS.time_offset, "mjd": 2_400_000.5, "bmjd": 2_400_000.5}
_FILLERS = {"in", "bjd", "jd", "hjd", "tdb", "utc", "bjdtdb"}


def words_of(text: str) -> list[str]:
    """'BJD - 2,457,000.0' gives 'bjd', '2457000' and '0'."""
    return re.findall(r"[a-z0-9]+(?:\.5)?", re.sub(r"(?<=\d)[, ](?=\d{3})", "", text.lower()))


def is_unit(word: str) -> bool:
    return word in PER_DAY or word in _OFFSETS or word in _FILLERS or bool(re.fullmatch(r"24\d{5}(\.5)?|0", word))


def offset_of(word: str) -> float:
    """The Julian date that it says times count from; 0 if it says none."""
    return float(word) if word[0].isdigit() and is_unit(word) else _OFFSETS.get(word, 0.0)
