"""Throughput, memory, scaling and overhead of the campaign command, from gzipped simulated TPFs to FITS with CBVs.

    python bench/campaign.py [STARS] [--cadences N] [--folder DIR]

The field is done three times: by the command on two cores, by the command on one, and as bare fits. A shared
machine's speed drifts by more than these differ, so they take turns of a few seconds, and each is timed only in
its own. Needs Linux, two idle cores, 10 s and 40 MB of disk for each star.
"""

import argparse
import functools
import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil

import everest_native as everest
from everest_native._base.output_names import result_name
from everest_native._model.fit import fit
from everest_native._model.loading import load
from everest_native._model.neighbors import Folder, gather
from everest_native._model.options import NeighborChoice, Settings
from everest_native._sim import Field, Star, signals, simulate

REAL_CAMPAIGN = 20_000  # stars
FITS_IN_A_TURN = 2


def make_star(folder: Path, cadences: int, index: int) -> Path:
    """Magnitudes 11 to 16 on two modules. A fifth of the stars have spots."""
    rng = np.random.default_rng(index)
    signal = signals.spots(rng.uniform(3, 30), 0.01, index) if index % 5 == 0 else None
    star = Star(201000001 + index, rng.uniform(11, 16), signal, module=(22, 24)[index % 2])
    return simulate(Field(seed=1, cadences=cadences, trend=0.002), star).write(folder, compress=True)


def make_field(folder: Path, stars: int, cadences: int) -> list[Path]:
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(functools.partial(make_star, folder, cadences), range(stars)))


class Campaign:
    """The command as a user runs it. Between its turns, all its processes are suspended."""

    def __init__(self, folder: Path, output: Path) -> None:
        self.output = output
        self.wall = self.cpu = 0.0  # seconds; the latter of all its processes, once it has ended
        self.peaks: dict[int, float] = {}  # MB by process, the main one first
        self._command = [sys.executable, "-m", "everest_native", "campaign", folder, "-o", output]
        self._process: psutil.Popen | None = None

    @property
    def done(self) -> bool:
        return self._process is not None and self._process.returncode is not None

    def turn(self, seconds: float, cores: list[int]) -> None:
        if self.done:
            return
        os.sched_setaffinity(0, cores)  # this process watches from the same cores, and a new one inherits them
        before, start = os.times(), time.perf_counter()
        if self._process is None:
            self._process = psutil.Popen(self._command, stdout=subprocess.DEVNULL)
        for member in self._members():
            with suppress(psutil.NoSuchProcess, ProcessLookupError):
                for thread in member.threads():
                    os.sched_setaffinity(thread.id, cores)
                member.resume()
        while self._process.poll() is None and time.perf_counter() < start + seconds:
            self._read_peaks()
            time.sleep(0.25)
        for member in self._members():
            with suppress(psutil.NoSuchProcess):
                member.suspend()
        self.wall += time.perf_counter() - start
        self.cpu += sum(os.times()[2:4]) - sum(before[2:4])  # that of the children which have ended
        if self._process.returncode:
            sys.exit("the campaign failed")

    def close(self) -> None:
        for member in list(self._members()):
            with suppress(psutil.NoSuchProcess):
                member.kill()

    def _members(self) -> Iterator[psutil.Process]:
        """The workers are listed after the main process is dealt with, so that it starts none unseen."""
        if self._process and not self.done:
            yield self._process
            with suppress(psutil.NoSuchProcess):
                yield from self._process.children()

    def _read_peaks(self) -> None:
        for member in self._members():
            with suppress(OSError):
                if peak := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{member.pid}/status").read_text()):
                    self.peaks[member.pid] = int(peak[1]) * 1024 / 1e6


def checksum(flux: np.ndarray) -> int:
    return zlib.crc32(np.nan_to_num(flux, nan=-1).tobytes())


def bare_fits(paths: list[Path]) -> Iterator[tuple[float, int]]:
    """For each star, the seconds in the fit alone on one thread, and its flux's checksum."""
    supply = Folder(paths[0].parent)
    supply.load = functools.cache(supply.load)
    for path in paths:
        loaded = load(path)
        neighbors = gather(loaded, NeighborChoice(), Settings(), supply)
        start = time.perf_counter()
        record = fit(loaded, neighbors, (), Settings())
        yield time.perf_counter() - start, checksum(record.flux)


def take_turns(paths: list[Path], one: Campaign, two: Campaign, cores: list[int]) -> tuple[list, dict[int, float]]:
    """Returns the bare fits, and the peaks on two cores after a fifth of those."""
    waiting, fits, early = bare_fits(paths), [], {}
    for core in itertools.cycle(cores):  # since one may be slower than the other
        os.sched_setaffinity(0, [core])
        fits += itertools.islice(waiting, FITS_IN_A_TURN)
        if len(fits) == len(paths) and one.done and two.done:
            break
        seconds = 1.1 * FITS_IN_A_TURN * np.mean([spent for spent, _ in fits])  # so that all three end together
        one.turn(seconds, [core])
        two.turn(seconds / 2, cores)
        if len(fits) <= len(paths) / 5:
            early = dict(two.peaks)
    return fits, early


def measure(root: Path, stars: int, cadences: int) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        sys.exit("two cores are needed")
    paths = make_field(root / "field", stars, cadences)
    os.sync()  # so that no run waits for the disk on account of those files
    with closing(Campaign(root / "field", root / "one")) as one, closing(Campaign(root / "field", root / "two")) as two:
        fits, early = take_turns(paths, one, two, cores)

    bare = sum(spent for spent, _ in fits)
    equal = sum(
        all(checksum(everest.Everest(run.output / result_name(path)).flux) == expected for run in (one, two))
        for path, (_, expected) in zip(paths, fits, strict=True)
    )
    size = np.mean([path.stat().st_size for path in two.output.glob("*.fits")]) / 1e6
    rate = 3600 * stars / (2 * two.wall)
    print(f"{stars} simulated stars of {cadences} cadences ({everest.vector_level()})")
    print(f"  {two.wall:.1f} s on two cores, {one.wall:.1f} s on one, {bare:.1f} s as bare fits")
    print(f"  stars per core-hour: {rate:,.0f}, or {REAL_CAMPAIGN / rate:.1f} core-hours for {REAL_CAMPAIGN:,} stars")
    print(f"  two cores over one: {one.wall / two.wall:.2f} (goal: at least 1.8)")
    print(f"    they are {two.cpu / (2 * two.wall):.1%} busy, for {two.cpu / one.cpu:.2f} times the CPU time of one")
    print(f"  overhead over bare fits: {100 * (one.wall / bare - 1):.1f} % (goal: at most 25)")
    for label, peaks in (("in the end", two.peaks), ("after a fifth", early)):
        each = " + ".join(f"{peak:.0f}" for peak in peaks.values())
        print(f"  peak MB of the main process and the two workers, {label}: {each} = {sum(peaks.values()):.0f}")
    print(f"  output: {size:.1f} MB a star")
    print(f"  flux of both runs equal to the bare fit's: {equal} of {stars}")


def parse_options(usage: str | None, stars: int, cadences: int) -> argparse.Namespace:
    """The command line, with these defaults."""
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stars", type=int, nargs="?", default=stars)
    parser.add_argument("--cadences", type=int, default=cadences)
    parser.add_argument("--folder", help="where to make the temporary files")
    return parser.parse_args()


def main() -> None:
    options = parse_options(__doc__, stars=300, cadences=3600)
    with tempfile.TemporaryDirectory(dir=options.folder) as root:
        measure(Path(root).absolute(), options.stars, options.cadences)


if __name__ == "__main__":
    main()
