"""The sizes of input that are accepted. docs/inputs.md states them."""

from .errors import InputError

FEWEST_CADENCES = 30
MOST_CADENCES = 600_000  # a year of short cadence is 536,000
MOST_APERTURE_PIXELS = 2_500
MOST_STAMP_PIXELS = 250_000
MOST_BYTES = 8 * 2**30  # of one file, unpacked
MOST_NEIGHBORS = 100
MOST_PERIODS = 10_000  # for amplitude_kept, at about two milliseconds each
DEFAULT_NEIGHBORS = 10


def check_limit(what: str, count: int, limit: int, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are past the limit of {limit:,}. {remedy}")


def check_cadences(count: int) -> None:
    check_limit("cadences", count, MOST_CADENCES, "Split the data in time")
    if count < FEWEST_CADENCES:
        raise InputError(
            f"too few cadences: {count}, and at least {FEWEST_CADENCES} are needed. Use the untrimmed data"
        )


def check_aperture_pixels(count: int) -> None:
    check_limit("aperture pixels", count, MOST_APERTURE_PIXELS, "Choose a smaller aperture")
