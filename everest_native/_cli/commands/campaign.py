import argparse
from collections import Counter
from functools import partial

from ..._base.convert import as_path
from ..._base.errors import InputError
from ..._base.limits import DEFAULT_NEIGHBORS
from ..._model.options import Settings
from ..common import (
    add_fit_options,
    add_output,
    add_pixels,
    add_search_options,
    complain,
    fit_options,
    say,
    search_options,
)

HELP = "de-trend every star in a folder, with CBVs, a summary and index.html; run it again to continue or update"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=as_path, metavar="DIR", help="a folder of target pixel files")
    add_output(parser)
    add_fit_options(parser)
    add(
        "--neighbors",
        type=int,
        default=DEFAULT_NEIGHBORS,
        metavar="N",
        help="how many to choose for each star (default: %(default)s)",
    )
    add("--planets", metavar="FILE", help="a table of ID, t0, period and duration, whose transits are masked")
    add("--hosts", metavar="FILE", help="a table of the stars' radii and densities, such as rows of the TIC")
    add("--compare", action="append", metavar="DIR", help="a folder of K2SFF or K2SC light curves; may be repeated")
    add_pixels(parser)
    add("--dvs", action="store_true", help="also write each star's data validation summary, a PDF")
    add("--search", action="store_true", help="also find and vet transits: candidates.csv, and a report for each host")
    add(
        "--fit",
        action="store_true",
        help="also search, and fit the planet candidates: planets.csv and transit_times.csv",
    )
    add_search_options(parser)
    add("--progress", action=argparse.BooleanOptionalAction, help="show progress bars (default: on a terminal)")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="how many cores to use (default: all)")
    where("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must see both folders")


def run(arguments: argparse.Namespace) -> int:
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        complain("note", "the finished stars are kept, and the same command continues from here")
        raise


def _run(arguments: argparse.Namespace) -> int:
    from ..._campaign import state, summary
    from ..._campaign.run import execute

    options, scope = fit_options(arguments), search_options(arguments)
    arguments.search |= arguments.fit
    if scope and not arguments.search:
        raise InputError(f"--{next(iter(scope)).replace('_', '-')} is an option of --search, which is not given")
    stars = execute(
        arguments.folder.absolute(),
        arguments.output.absolute(),
        aperture=options.pop("aperture"),
        settings=Settings.check(threads=1, progress=arguments.progress, **options),
        search=scope if arguments.search else False,
        say=partial(complain, "warning"),
        **{
            name: getattr(arguments, name)
            for name in ("neighbors", "planets", "hosts", "compare", "dvs", "fit", "pixels", "workers", "scheduler")
        },
    )
    failed = [star for star in stars if star.error]
    for star in failed:
        complain("error", f"{arguments.folder / star.file}: {star.error}")
    warned = sum(bool(row["warnings"]) for row in summary.read_rows(arguments.output))
    reused = sum(star.reused and not star.error for star in stars)
    say(
        f"{arguments.output / state.SUMMARY}: {len(stars) - len(failed)} of {len(stars)} stars done, "
        f"{warned} with warnings, {len(failed)} failed" + (f"; {reused} reused from an earlier run" if reused else "")
    )
    if arguments.search:
        verdicts = Counter(row["verdict"] for row in summary.read_rows(arguments.output, state.CANDIDATES))
        counts = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common())
        say(f"{arguments.output / state.CANDIDATES}: {counts or 'no signal'}")
    return 1 if failed else 0
