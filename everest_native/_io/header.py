"""FITS headers and their values.

A star and its neighbours have thousands of cards, of which a few hundred are ever read. astropy would
take a tenth of a fit's time over them, and no other thread can help with that. So the cards of the usual
form are read here, and astropy reads whatever is left.
"""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

from astropy.io import fits

_CARD = 80  # characters
_USUAL_KEYS = re.compile(r"[A-Z0-9_ -]*")
_USUAL_VALUE = re.compile(
    r"= +(?:(?P<whole>[+-]?\d+)|(?P<real>[+-]?(?:\d+\.\d*|\.\d+|\d+)(?:E[+-]?\d+)?)|(?P<logical>[TF])"
    r"|'(?P<text>[ -%(-9;-~]*)')? *(?:/(?P<comment>[^']*))?"  # a text with & may continue, and one with : be a record
)


class Header:
    """Answers as astropy's header does, by upper-case keyword."""

    def __init__(self, text: str = "") -> None:
        """`text` holds whole cards, without the END card."""
        self._text = text
        starts = {text[i : i + 8].rstrip(): i for i in range(len(text) - _CARD, -1, -_CARD)}  # the first one wins
        usual = "HIERARCH" not in starts and _USUAL_KEYS.fullmatch("".join(starts)) and " " not in "".join(starts)
        self._starts = starts if usual else None

    @cached_property
    def parsed(self) -> fits.Header:
        return fits.Header.fromstring(self._text)

    def __contains__(self, key: str) -> bool:
        return key in (self.parsed if self._starts is None else self._starts)

    def __iter__(self) -> Iterator[str]:
        return iter(self.parsed if self._starts is None else sorted(self._starts, key=self._starts.__getitem__))

    def get(self, key: str) -> Any:
        if key not in self:
            return None
        card = self._usual_card(key)
        if card is None:
            return self._unusual(key)[key]
        if card["whole"] or card["real"]:
            return int(card["whole"]) if card["whole"] else float(card["real"])
        if card["logical"]:
            return card["logical"] == "T"
        return card["text"] and card["text"].rstrip()

    def comment(self, key: str) -> str:
        card = self._usual_card(key)
        return str(self._unusual(key).comments[key]) if card is None else (card["comment"] or "").strip()

    def _unusual(self, key: str) -> fits.Header:
        """A header with this card: of it alone if it stands alone, as a date with its colons does."""
        start = None if self._starts is None else self._starts[key]
        if start is None or self._text.startswith("CONTINUE", start + _CARD):
            return self.parsed
        return fits.Header.fromstring(self._text[start : start + _CARD])

    def _usual_card(self, key: str) -> re.Match[str] | None:
        if self._starts is None:
            return None
        start = self._starts[key]
        continued = self._text.startswith("CONTINUE", start + _CARD)
        return None if continued else _USUAL_VALUE.fullmatch(self._text, start + 8, start + _CARD)


AnyHeader: TypeAlias = Header | fits.Header  # lightkurve's files come with astropy's


def as_astropy(header: AnyHeader) -> fits.Header:
    return header.parsed if isinstance(header, Header) else header


def comment(header: AnyHeader, key: str) -> str:
    return header.comment(key) if isinstance(header, Header) else str(header.comments[key])


def value(header: AnyHeader, key: str) -> Any:
    """A keyword's value, or None if it is missing, blank or unreadable."""
    try:
        found = header.get(key)
    except (fits.VerifyError, ValueError):
        return None
    return None if isinstance(found, fits.card.Undefined) or found == "" else found


def number(header: AnyHeader, key: str) -> float | None:
    try:
        found = float(value(header, key))
    except (TypeError, ValueError):
        return None
    return found if math.isfinite(found) else None


def whole(header: AnyHeader, key: str) -> int | None:
    found = number(header, key)
    return None if found is None else int(found)
