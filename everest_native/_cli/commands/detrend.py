import argparse
from pathlib import Path

from ..._detrend import detrend
from ..._errors import EverestError, InputError
from ..._names import dvs_name, result_name
from ..common import add_fit_options, add_output, add_star_options, complain, fit_options, say, star_options

HELP = "de-trend stars one at a time, and write a FITS light curve for each"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a target pixel file, or an EVEREST light curve file")
    add_output(parser)
    add_fit_options(parser)
    add_star_options(parser)
    parser.add_argument("--dvs", action="store_true", help="also write the data validation summary, a PDF")


def run(arguments: argparse.Namespace) -> int:
    written: dict[Path, str] = {}
    for source in arguments.files:
        try:
            path = arguments.output / result_name(Path(source))
            if path in written:
                raise InputError(f"{source}: its result would replace that of {written[path]}. Give it another -o")
            star = detrend(source, **fit_options(arguments), **star_options(arguments))
            star.write(path)
            if arguments.dvs:
                star.dvs(arguments.output / dvs_name(Path(source)))
        except EverestError as error:  # one bad file does not cost the others
            complain("error", error)
            continue
        written[path] = source
        say(f"{path}: {star.model}, {len(star.neighbors)} neighbours, CDPP {star.cdppr:.1f} -> {star.cdpp:.1f} ppm")
    return 0 if len(written) == len(arguments.files) else 1
