import argparse
import io
from pathlib import Path
from typing import TYPE_CHECKING

from ..._api.detrend import detrend
from ..._api.everest import Everest, wrap
from ..._api.light_curve import from_light_curve
from ..._api.search import search
from ..._base.atomic import replacing
from ..._base.convert import as_path
from ..._base.epic import epic_number
from ..._base.errors import EverestError, InputError
from ..._base.output_names import candidates_name, planets_name, result_name, stem
from ..._campaign.summary import cell
from ..._io.host_table import HostTable, read_host_table
from ..._model.loading import CURVE, PIXELS, kind_of, open_record
from ..._search.options import Scope
from ..common import (
    add_fit_options,
    add_output,
    add_search_options,
    add_star_options,
    complain,
    fit_options,
    say,
    search_options,
    star_options,
)

if TYPE_CHECKING:
    from astropy.table import Table

HELP = "find and vet transits, and write a table and a report for each star"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE|EPIC",
        help="a light curve file; or a pixel file or EPIC number, de-trended and written first")  # fmt: skip
    add_output(parser)
    add_search_options(parser)
    add("--hosts", metavar="FILE", help="a table of the stars' radii and densities, such as rows of the TIC")
    add(
        "--fit",
        action="store_true",
        help="also fit the planet candidates: tables of their parameters and times, and a report",
    )
    add("--seasons", action="store_true", help="the files are seasons of one star, to be searched together")
    add("--campaign", type=int, metavar="N", help="which of an EPIC number's campaigns")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: for long waits on a terminal)")
    add_fit_options(parser)
    add_star_options(parser)


def run(arguments: argparse.Namespace) -> int:
    scope = Scope.check(**search_options(arguments))  # before any fit
    hosts = None if arguments.hosts is None else read_host_table(as_path(arguments.hosts))
    groups = [arguments.files] if arguments.seasons else [[source] for source in arguments.files]
    taken: dict[str, str] = {}
    failed = False
    for group in groups:
        try:
            _search(group, scope, hosts, arguments, taken)
        except EverestError as error:  # one bad file does not cost the others
            complain("error", error)
            failed = True
    return int(failed)


def _fit_flags(arguments: argparse.Namespace) -> str:
    """Those that differ from their defaults."""
    parser = argparse.ArgumentParser()
    add_fit_options(parser)
    add_star_options(parser)
    defaults = vars(parser.parse_args([]))
    changed = [name for name, usual in defaults.items() if name != "threads" and getattr(arguments, name) != usual]
    return " and ".join("--" + name.replace("_", "-").replace("safeguards", "no-safeguards") for name in changed)


def _star(source: str, arguments: argparse.Namespace, taken: dict[str, str]) -> tuple[Everest, Path]:
    """The light curve, and the file that its results are named after. `taken` has the names used so far."""
    kind = PIXELS if epic_number(source) else kind_of(as_path(source))
    fresh = kind == PIXELS
    if fresh:
        options = fit_options(arguments) | star_options(arguments)
        star = detrend(source, campaign=arguments.campaign, progress=arguments.progress, **options)
    elif given := _fit_flags(arguments):
        raise InputError(f"{source}: this is a finished light curve, so {given} would do nothing. Run detrend first")
    else:
        star = from_light_curve(source) if kind == CURVE else wrap(open_record(as_path(source)))
    named = (epic_number(source) and star._record.photometry.path) or Path(source)
    if (name := result_name(named)) in taken:
        raise InputError(f"{source}: its results would replace those of {taken[name]}. Give it another -o")
    taken[name] = source
    if fresh:
        star.write(arguments.output / name)
    return star, named


def _search(
    sources: list[str], scope: Scope, hosts: HostTable | None, arguments: argparse.Namespace, taken: dict[str, str]
) -> None:
    from ..._plots.figure import check_not_fits

    stars, names = zip(*(_star(source, arguments, taken) for source in sources), strict=True)
    named = Path(f"{stem(names[0])}_seasons") if len(stars) > 1 else names[0]
    table, report = (arguments.output / candidates_name(named, ending) for ending in ("csv", "pdf"))
    check_not_fits(table)
    listed = (hosts.host_of(star._record.photometry.target) for star in stars) if hosts else ()
    if (host := next(filter(None, listed), None)) is None and hosts:
        complain("warning", f"{arguments.hosts}: it lacks the star of {sources[0]}, which keeps its own values")
    found = search(stars, **vars(scope), host=host, threads=arguments.threads, progress=arguments.progress)
    rows = found.to_table()
    if key := stars[0]._record.photometry.target.key:  # which lets it serve as a table of planets
        rows.add_column([key if isinstance(key, int) else cell(key)] * len(rows), 0, "id")
    _write(rows, table)
    found.report(report)
    say(f"{table}: {len(found) or 'no'} signal{'s' * (len(found) != 1)}; the report is {report.name}")
    for candidate in found:
        say(f"  {candidate}")
        for reason in candidate.reasons:
            say(f"    {reason}")
    if arguments.fit:
        from ..._api.planets import fit_planets

        fit = fit_planets(stars, found, host, arguments.seed, threads=arguments.threads, progress=arguments.progress)
        paths = [fit.write(arguments.output / planets_name(named, ending)) for ending in ("csv", "ecsv", "tex")]
        _write(fit.transit_times(), arguments.output / f"{stem(named)}_transit_times.csv")
        report = fit.report(arguments.output / planets_name(named, "pdf"))
        count = len(fit.samples.T)
        say(f"{paths[0]}: {count or 'no'} planet{'s' * (count != 1)}; the report is {report.name}")
        for line in repr(fit).splitlines()[1:]:
            say(line)


def _write(rows: "Table", path: Path) -> None:
    from ..._plots.figure import check_not_fits

    check_not_fits(path)
    rows.write(text := io.StringIO(), format="ascii.csv")
    with replacing(path) as stream:
        stream.write(text.getvalue().encode())
