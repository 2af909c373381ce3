"""Throughput, memory, scaling and overhead of the campaign command, from gzipped simulated TPFs to FITS with CBVs.

python bench/campaign.py [STARS] [--sample N] [--cadences N] [--folder DIR]

The whole field runs on two cores. A sample of it, by default a third, then runs on two cores, on one, and
as bare fits, so that each ratio compares the same stars. Start-up weighs more in the sample than in the
whole field; --sample STARS uses them all. Needs Linux, two idle cores, and 20 MB of disk for each star.
"""

import argparse
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import everest_native as everest
from everest_native import _neighbors
from everest_native._fit import Settings, fit
from everest_native._names import result_name
from everest_native._sim import Field, Star, signals, simulate
from everest_native._sources import load

NEIGHBORS = 10
REAL_CAMPAIGN = 20_000  # stars


@dataclass
class Cost:
    wall: float  # seconds
    cpu: float  # seconds, of all processes
    memory: float  # MB, of all processes together
    parent_memory: float  # MB


def make_star(folder: Path, cadences: int, index: int) -> Path:
    """Magnitudes 11 to 16 on two modules. A fifth of the stars have spots."""
    rng = np.random.default_rng(index)
    signal = signals.spots(rng.uniform(3, 30), 0.01, index) if index % 5 == 0 else None
    star = Star(201000001 + index, rng.uniform(11, 16), signal, module=(22, 24)[index % 2])
    return simulate(Field(seed=1, cadences=cadences, trend=0.002), star).write(folder, compress=True)


def run_campaign(folder: Path, output: Path, cores: list[int]) -> Cost:
    """The command as a user runs it, confined to these cores with its parent process."""
    shutil.rmtree(output, ignore_errors=True)
    os.sync()  # so that this run does not wait for the disk on account of the last
    command = [sys.executable, "-m", "everest_native", "campaign", folder, "-o", output]
    before, start = os.times(), time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    parent, memory, parent_memory = psutil.Process(process.pid), 0, 0
    while process.returncode is None:
        with suppress(psutil.NoSuchProcess):
            sizes = [member.memory_info().rss / 1e6 for member in (parent, *parent.children())]
            memory, parent_memory = max(memory, sum(sizes)), max(parent_memory, sizes[0])
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.2)
    wall, after = time.perf_counter() - start, os.times()
    if process.returncode:
        sys.exit("the campaign failed")
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(wall, cpu, memory, parent_memory)


def bare_fits(paths: list[Path], output: Path) -> tuple[float, float, int]:
    """Wall and CPU seconds in the fit alone, on one thread, and how many stars' flux the campaign matched exactly."""
    entries, prepare = _neighbors.index_folder(paths[0].parent), functools.cache(_neighbors.prepare)
    wall = cpu = equal = 0
    for path in paths:
        star, _ = load(path)
        vectors = _neighbors.vectors(star, _neighbors.choose(star, entries, NEIGHBORS, 0, load=prepare))
        start = time.perf_counter(), time.process_time()
        record = fit(star, vectors, [], (), Settings(), [])
        wall, cpu = wall + time.perf_counter() - start[0], cpu + time.process_time() - start[1]
        equal += np.array_equal(record.flux, everest.Everest(output / result_name(path)).flux, equal_nan=True)
    return wall, cpu, equal


def measure(root: Path, stars: int, sample: int, cadences: int) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        sys.exit("two cores are needed")
    with ProcessPoolExecutor(2) as pool:
        paths = list(pool.map(functools.partial(make_star, root / "field", cadences), range(stars)))
    (root / "sample").mkdir()
    chosen = [root / "sample" / path.name for path in paths[:sample]]
    for link in chosen:
        link.symlink_to(root / "field" / link.name)

    output = root / "out"
    whole = run_campaign(root / "field", output, cores)
    size = np.mean([path.stat().st_size for path in output.glob("*.fits")]) / 1e6
    rate = 3600 * stars / (2 * whole.wall)
    print(f"{stars} simulated stars of {cadences} cadences on two cores ({everest.vector_level()}): {whole.wall:.1f} s")
    print(f"  stars per core-hour: {rate:,.0f}, or {REAL_CAMPAIGN / rate:.1f} core-hours for {REAL_CAMPAIGN:,} stars")
    print(f"  peak memory: {whole.memory:.0f} MB in all, {whole.parent_memory:.0f} MB in the parent")
    print(f"  output: {size:.1f} MB a star", flush=True)

    two = whole if sample == stars else run_campaign(root / "sample", output, cores)
    one = run_campaign(root / "sample", output, cores[:1])
    wall, cpu, equal = bare_fits(chosen, output)
    print(f"a sample of {sample}: {two.wall:.1f} s on two cores, {one.wall:.1f} s on one, {wall:.1f} s as bare fits")
    print(f"  peak memory on two cores: {two.memory:.0f} MB in all, {two.parent_memory:.0f} MB in the parent")
    print(f"  two cores over one: {one.wall / two.wall:.2f} (goal: at least 1.8)")
    print(f"  overhead over bare fits: {100 * (one.wall / wall - 1):.1f} % (goal: at most 25)")
    print(f"  the same in CPU time: {100 * (one.cpu / cpu - 1):.1f} %, or {(one.cpu - cpu) / sample:.3f} s a star")
    print(f"  flux equal to the bare fit's, bit for bit: {equal} of {sample}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stars", type=int, nargs="?", default=300)
    parser.add_argument("--sample", type=int, help="stars in the comparisons (default: a third, and at least 12)")
    parser.add_argument("--cadences", type=int, default=3600)
    parser.add_argument("--folder", help="where to make the temporary files")
    options = parser.parse_args()
    sample = min(options.sample or max(options.stars // 3, 12), options.stars)
    with tempfile.TemporaryDirectory(dir=options.folder) as root:
        measure(Path(root).absolute(), options.stars, sample, options.cadences)


if __name__ == "__main__":
    main()
