import argparse
from functools import partial

from ..._base.convert import as_path
from ..._base.limits import DEFAULT_NEIGHBORS
from ..._model.options import Settings
from ..common import add_fit_options, add_output, complain, fit_options, say

HELP = "de-trend every star in a folder, with CBVs and a summary; run it again to continue or update"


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
    add("--compare", action="append", metavar="DIR", help="a folder of K2SFF or K2SC light curves; may be repeated")
    add("--dvs", action="store_true", help="also write each star's data validation summary, a PDF")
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

    options = fit_options(arguments)
    stars = execute(
        arguments.folder.absolute(),
        arguments.output.absolute(),
        aperture=options.pop("aperture"),
        settings=Settings.check(threads=1, progress=arguments.progress, **options),
        say=partial(complain, "warning"),
        **{
            name: getattr(arguments, name)
            for name in ("neighbors", "planets", "compare", "dvs", "workers", "scheduler")
        },
    )
    failed = [star for star in stars if star.error]
    for star in failed:
        complain("error", f"{arguments.folder / star.file}: {star.error}")
    doubted = sum(bool(row["warnings"]) for row in summary.read_rows(arguments.output))
    reused = sum(star.reused and not star.error for star in stars)
    say(
        f"{arguments.output / state.SUMMARY}: {len(stars) - len(failed)} of {len(stars)} stars done, "
        f"{doubted} with warnings, {len(failed)} failed" + (f"; {reused} reused from an earlier run" if reused else "")
    )
    return 1 if failed else 0
