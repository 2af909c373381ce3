"""Chooses a star's neighbours. A folder, the archive and a campaign differ only in their `Supply`."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.errors import InputError, naming
from .._base.limits import MOST_NEIGHBORS, check_limit
from .._base.types import Floats
from .._base.warnings import CodedWarning, collecting_warnings
from .._pixels.photometry import Photometry
from .._result.record import Record
from .candidates import Entry, index_folder, ranked
from .compression import COLUMNS
from .loading import Loaded
from .neighbor_vectors import Neighbor, check_match, fluxes, from_array, gap_warnings, prepare
from .options import NeighborChoice, Settings
from .steps import steps_for

_COMPRESSED = CodedWarning(
    "neighbors_compressed",
    "a jPLD file holds only the brightest pixels and principal components of its neighbours, so this is not quite the "
    "paper's fit. For that, name their folder as neighbors",
)


class Regressors(NamedTuple):
    """The neighbours as the fit takes them."""

    vectors: Floats  # (n, any) as `Record.neighbor_vectors`
    ids: list[int]  # 0 for a star that has none
    paths: Sequence[Path] = ()
    gaps: Sequence[CodedWarning] = ()  # about the vectors themselves
    warnings: Sequence[CodedWarning] = ()  # about the choice
    fluxes: Floats | None = None  # (n, neighbours) their summed fluxes, over their medians

    @classmethod
    def of(cls, record: Record) -> "Regressors":
        """Those of an earlier fit."""
        return cls(record.neighbor_vectors, record.neighbors, fluxes=record.neighbor_fluxes)


class Supply(Protocol):
    """Where neighbours come from."""

    parallel: bool  # whether `load` gains from threads

    def candidates(self, star: Photometry, seed: int) -> Iterable[Entry]:
        """Best first. They are drawn only as needed."""

    def load(self, path: Path) -> Neighbor:
        """An InputError passes the candidate over."""


class Folder:
    parallel = True

    def __init__(self, path: Path) -> None:
        self._path = path

    def candidates(self, star: Photometry, seed: int) -> Iterable[Entry]:
        return ranked(star.target, star.bin > 1, index_folder(self._path), seed)

    def load(self, path: Path) -> Neighbor:
        return prepare(path)


def gather(loaded: Loaded, wanted: NeighborChoice, settings: Settings, home: Supply | None = None) -> Regressors:
    """`home` stands in for the star's own folder."""
    star, stored, steps = loaded.star, loaded.stored, steps_for(loaded.star.target.mission)
    if settings.model == "rPLD":
        return Regressors(np.zeros((len(star.time), 0)), [])
    if wanted.open and wanted.count and stored and stored.neighbor_vectors.size:
        cut = stored.model == "jPLD" != settings.model and stored.neighbor_vectors.shape[1] == COLUMNS
        return Regressors.of(stored)._replace(warnings=[_COMPRESSED] * cut)
    folder = wanted.folder or (star.path.parent if star.path else None)
    supply = home if home and wanted.open else Folder(folder) if folder else None
    with collecting_warnings() as warnings:
        if wanted.files is not None:
            chosen = listed(star, wanted.files, settings.threads, wanted.pooled)
        else:
            chosen = choose(star, supply, wanted.count, settings.seed, settings.threads) if supply else []
    inside = loaded.companions[: wanted.count - len(chosen)] if wanted.files is None else ()
    blocks = steps.neighbor_blocks(star, chosen, settings.model)
    blocks += [from_array(pixels, slice(None), star)[0] for pixels in inside]
    return Regressors(
        steps.combine(star, blocks),
        [*(neighbor.target.id or 0 for neighbor in chosen), *[0] * len(inside)],
        [neighbor.path for neighbor in chosen if neighbor.path],
        gap_warnings(star, chosen),
        [*warnings, *_shortfall(star, len(chosen) + len(inside), wanted.count, settings.model)],
        fluxes(star, chosen),  # not of the stamp's own stars, in which the target's light is too
    )


def choose(star: Photometry, supply: Supply, count: int, seed: int, threads: int = 1) -> list[Neighbor]:
    """The best `count` of the candidates that turn out to be usable."""

    def attempt(entry: Entry) -> Neighbor | None:
        try:
            return supply.load(entry.path)
        except InputError:
            return None

    queue = iter(supply.candidates(star, seed) if count else ())
    chosen: list[Neighbor] = []
    with _reading(star, threads if supply.parallel else 1) as each:
        while batch := list(itertools.islice(queue, count - len(chosen))):
            for neighbor in each(attempt, batch):
                if neighbor is None or neighbor.objection:
                    continue
                try:
                    check_match(star, neighbor, chosen)
                except InputError:
                    continue
                chosen.append(neighbor)
    return chosen


def listed(star: Photometry, sources: Sequence[Any], threads: int = 1, pooled: bool = False) -> list[Neighbor]:
    """The user's own choice. One that cannot serve is an error, unless they are `pooled`."""
    chosen: list[Neighbor] = []
    in_memory = not all(isinstance(source, Path) for source in sources)  # astropy's files are not safe in threads
    with _reading(star, 1 if in_memory else threads) as each:
        for neighbor in each(prepare, sources):
            with suppress(*[InputError] * pooled), naming(neighbor.path or neighbor.target.name):
                check_match(star, neighbor, chosen)
                chosen.append(neighbor)
    check_limit("neighbours", len(chosen), MOST_NEIGHBORS, "Give fewer")
    return chosen


@contextmanager
def _reading(star: Photometry, threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` for files. Unzipping releases the GIL, so threads help; but each holds a whole file's pixels."""
    if threads == 1 or len(star.time) >= 20_000:
        yield map
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield pool.map


def _shortfall(star: Photometry, found: int, wanted: int, model: str) -> list[CodedWarning]:
    """The warning for a star that got fewer neighbours than were asked for."""
    if found and found < wanted:
        text = f"only {found} of the {wanted} neighbours asked for were found, which may cost some precision"
        return [CodedWarning("few_neighbors", text)]
    if found:
        return []
    if not wanted:
        text = "no neighbours were asked for, so rPLD is run instead of nPLD"
        return [CodedWarning("no_neighbors", text)] if model == "nPLD" else []
    mission = star.target.mission
    low, high = mission.preferred_magnitudes(star.bin > 1)
    text = (
        f"there are no neighbours, so {'rPLD is run instead of nPLD' if model == 'nPLD' else f'{model} runs without'}"
        f". For 10 to 20 % less noise, put the pixel files of ten stars of magnitude {low:g} to {high:g} from the "
        f"same {mission.season_key.lower()} beside the target's, or name their folder as neighbors"
    )
    return [CodedWarning("no_neighbors", text)]
