"""Options and output that several commands share."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from .._base.convert import as_path
from .._base.limits import DEFAULT_NEIGHBORS
from .._base.missions import BITMASK_NAMES
from .._pixels.aperture import NAMED
from .._result.record import MODELS
from .._search.options import FALSE_ALARM, MIN_PERIOD
from .wording import with_flags

DVS_FORMATS = ("pdf", "png")


flags: set[str] = set()  # of the command that is running, whichever thread complains


def _one_line(text: object, encoding: str | None) -> str:
    """Names from headers and folders may hold anything, and must not steer the terminal."""
    printable = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
    return printable.encode(encoding or "utf-8", "backslashreplace").decode(encoding or "utf-8")


def say(text: object) -> None:
    print(_one_line(text, sys.stdout.encoding), flush=True)


def complain(kind: str, text: object) -> None:
    print(
        _one_line(f"everest-native: {kind}: {with_flags(str(text), flags)}", sys.stderr.encoding),
        file=sys.stderr,
        flush=True,
    )


def add_pixels(parser: argparse.ArgumentParser) -> None:
    words = "write light curves alone, 0.3 MB each; they cannot be fitted again, or searched later"
    parser.add_argument("--no-pixels", dest="pixels", action="store_false", help=words)


def add_output(parser: argparse.ArgumentParser, default: str = ".") -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=as_path,
        default=Path(default),
        metavar="DIR",
        help="where to write (default: %(default)s)",
    )


def _mask(text: str) -> int | str:
    if text.lower() in BITMASK_NAMES:
        return text
    try:
        return int(text, 0)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a whole number, such as 2048 or 0x800, nor one of {', '.join(BITMASK_NAMES)}"
        ) from None


def add_fit_options(parser: argparse.ArgumentParser) -> None:
    """The options that mean the same for one star and for many."""
    add = parser.add_argument
    add("--model", default="nPLD", help=f"{', '.join(MODELS)} (default: %(default)s)")
    add(
        "--aperture",
        default="auto",
        help=f"{', '.join(NAMED)}; for one star, also its K2SFF file (default: auto)",
    )
    add(
        "--pld-order",
        type=int,
        default=3,
        metavar="N",
        help="highest order of pixel products, 1 to 3 (default: 3)",
    )
    add(
        "--breakpoints",
        type=int,
        nargs="*",
        metavar="ROW",
        help="last row of each segment (default: automatic)",
    )
    add(
        "--quality-bitmask",
        type=_mask,
        metavar="MASK",
        help=f"QUALITY bits to leave out: a number, or lightkurve's {', '.join(BITMASK_NAMES)} (if not given: the "
        "paper's bits, less any that the mission ignores)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="for the choice of neighbours, and the times of injected transits (default: 0)",
    )
    add("--no-safeguards", dest="safeguards", action="store_false", help="the paper's fit and nothing more")


def fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {
        name: getattr(arguments, name)
        for name in ("model", "aperture", "pld_order", "quality_bitmask", "seed", "safeguards")
    }
    return options | {"breakpoints": "auto" if arguments.breakpoints is None else arguments.breakpoints}


def add_star_options(parser: argparse.ArgumentParser) -> None:
    """The further options of commands that fit one star at a time."""
    add = parser.add_argument
    add("--neighbors", nargs="+", default=[str(DEFAULT_NEIGHBORS)], metavar="N|DIR|FILE",
        help=f"how many to choose beside the target (default: {DEFAULT_NEIGHBORS}), a folder, or files")  # fmt: skip
    add("--planet", type=float, nargs=3, action="append", default=[], metavar=("T0", "PERIOD", "DURATION"),
        help="mask a planet's transits; days, T0 as in the file or a full BJD; may be repeated")  # fmt: skip
    add("--threads", type=int, metavar="N", help="default: all cores, up to 16")


def add_search_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--min-period", type=float, metavar="DAYS", help=f"the shortest to search (default: {MIN_PERIOD})")
    add("--max-period", type=float, metavar="DAYS", help="the longest (default: the length of the data)")
    add("--false-alarm", type=float, metavar="P", help=f"the largest chance to report (default: {FALSE_ALARM})")


def search_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given."""
    given = {name: getattr(arguments, name) for name in ("min_period", "max_period", "false_alarm")}
    return {name: value for name, value in given.items() if value is not None}


def star_options(arguments: argparse.Namespace) -> dict[str, Any]:
    neighbors = arguments.neighbors
    if len(neighbors) == 1:
        neighbors = int(neighbors[0]) if re.fullmatch(r"-?[0-9]+", neighbors[0]) else neighbors[0]
    return {"neighbors": neighbors, "planets": arguments.planet, "threads": arguments.threads}
