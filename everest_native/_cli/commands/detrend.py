import argparse
import os
from pathlib import Path

from ..._api.detrend import detrend
from ..._api.everest import Everest
from ..._base.epic import epic_number
from ..._base.errors import EverestError, InputError
from ..._base.output_names import dvs_name, result_name
from ..common import (
    DVS_FORMATS,
    add_fit_options,
    add_output,
    add_pixels,
    add_star_options,
    complain,
    fit_options,
    say,
    star_options,
)

HELP = "de-trend stars one at a time, and write a light curve for each"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE|EPIC", help="a target pixel file, an EVEREST file, or an EPIC number")
    add_output(parser)
    add_fit_options(parser)
    add_star_options(parser)
    add("--campaign", type=int, metavar="N", help="which of an EPIC number's campaigns: 0 to 19, or a half such as 102")
    add("--cadence", help="of an EPIC number: long or short (default: long)")
    add("--format", type=str.lower, choices=("fits", "csv", "ecsv"), default="fits",
        help="of the light curve; only FITS can be opened again as a star (default: fits)")  # fmt: skip
    add_pixels(parser)
    add("--dvs", action="store_true", help="also write the data validation summary, a PDF")
    add("--dvs-format", type=str.lower, choices=DVS_FORMATS, help="write the summary, and in this format")


def run(arguments: argparse.Namespace) -> int:
    written: dict[Path, str] = {}
    for source in arguments.files:
        try:
            choice = {"campaign": arguments.campaign, "cadence": arguments.cadence}
            star = detrend(source, **choice, **fit_options(arguments), **star_options(arguments))
            # An EPIC number's result is named after the file that was downloaded for it.
            named = (epic_number(source) and star._record.photometry.path) or Path(source)
            path = arguments.output / result_name(named, arguments.format)
            if path in written:
                raise InputError(f"{source}: its result would replace that of {written[path]}. Give it another -o")
            replaced = os.path.isfile(path)
            star.write(path, pixels=arguments.pixels)
            if arguments.dvs or arguments.dvs_format:
                star.dvs(arguments.output / dvs_name(named, arguments.dvs_format or "pdf"))
        except EverestError as error:  # one bad file does not cost the others
            complain("error", error)
            continue
        written[path] = source
        say(f"{path}: {_outcome(star)}{' (replaced an earlier result)' * replaced}")
    return 0 if len(written) == len(arguments.files) else 1


def _outcome(star: Everest) -> str:
    pixels = int(star.aperture.sum())
    aperture = f"{star._record.photometry.stamp.aperture_name} aperture of {pixels} pixel{'s' * (pixels != 1)}"
    return f"{star.model}, {len(star.neighbors)} neighbours, {aperture}, CDPP {star.cdppr:.1f} -> {star.cdpp:.1f} ppm"
