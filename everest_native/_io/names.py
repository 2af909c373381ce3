"""What a star is called when its file has no catalogue number."""

import re

_NUMBER = re.compile(r"(?:([A-Z]+)[ _-]*)?0*([1-9]\d{0,11})", re.ASCII | re.IGNORECASE)
_PLACEHOLDERS = {"", "0", "none", "nan", "unknown"}
_COORDINATES = re.compile(r"<SkyCoord.*|[-+\d.,:hmsd ()]+", re.DOTALL)  # a cutout that was asked for by its position
_BY_POSITION = re.compile(r"(TESS|Kepler|K2|Star) J\d{6}\.\d\d[-+]\d{6}\.\d")
_LONGEST = 68  # characters, as one header card holds


def catalogue_number(text: object, catalogue: str) -> int | None:
    """Of a name such as 'TIC 261136679', or of the bare number."""
    match = _NUMBER.fullmatch(str(text).strip())
    return int(match[2]) if match and (match[1] or catalogue).upper() == catalogue else None


def proper_name(text: object) -> str | None:
    """A name such as 'pi Men', in the characters that a FITS header can hold. None if `text` names no star."""
    name = " ".join(str(text).split())
    if name.lower() in _PLACEHOLDERS or _COORDINATES.fullmatch(name):
        return None
    return re.sub(r"[^ -~]", "?", name.encode("ascii", "backslashreplace").decode())[:_LONGEST].strip()


def position_name(mission: str, ra: float, dec: float) -> str:
    """Such as 'TESS J053709.89-802808.8'. As the IAU asks, the digits are cut off and not rounded."""
    hours, rest = divmod(int(ra % 360 * 24_000), 360_000)  # in hundredths of a second
    degrees, part = divmod(int(abs(dec) * 36_000), 36_000)  # in tenths of an arcsecond
    sign = "-" if dec < 0 else "+"
    return (
        f"{mission} J{hours:02d}{rest // 6000:02d}{rest % 6000 / 100:05.2f}"
        f"{sign}{degrees:02d}{part // 600:02d}{part % 600 / 10:04.1f}"
    )


def is_position_name(text: str) -> bool:
    return bool(_BY_POSITION.fullmatch(text))
