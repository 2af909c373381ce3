"""De-trending beside the original and lightkurve, and the kernels beside Eigen and OpenBLAS. Linux only.

    python bench/run.py [--original PYTHON] [--cpp BUILD] [PART ...]

EVEREST_TEST_DATA names the real data. PYTHON is that of the original's environment (bench/peers/original.py),
which then adds over half an hour. BUILD is a CMake build with EVEREST_BENCH=ON. Run nothing else meanwhile.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from everest_native._base.native import available_levels, core
from everest_native._model.loading import load
from everest_native._model.neighbors import gather
from everest_native._model.options import Settings, parse_neighbors

HERE = Path(__file__).parent
DATA = Path(os.environ["EVEREST_TEST_DATA"])
BRIGHT = sorted(map(str, DATA.glob("everest/*.fits")))
TARGET = next(path for path in BRIGHT if "211541097" in path)
FOUR = [path for path in BRIGHT if path != TARGET]
ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
ENVIRONMENT |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
Figures = dict[str, Any]


def output(*command: object, **variables: str) -> str:
    return subprocess.run(
        list(map(str, command)), env=ENVIRONMENT | variables, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def ours(source: object, repeats: int = 3, save: Path | None = None, **options: Any) -> Figures:
    job = {"source": source, "repeats": repeats, "options": options} | ({"save": save} if save else {})
    return json.loads(output(sys.executable, HERE / "child.py", json.dumps(job, default=str)))


def peer(python: object, script: str, source: object, save: Path, *more: object) -> Figures:
    return json.loads(output(python, HERE / "peers" / script, source, "--save", save, *more).splitlines()[-1])


def compare(folder: Path, runs: dict[str, Figures]) -> None:
    """Time, memory and CDPP together. The CDPP is of the cadences that every program kept."""
    curves = {name: np.load(folder / f"{name}.npz") for name in runs}
    keep = np.all([curve["keep"] for curve in curves.values()], axis=0)
    unclipped = keep & np.all([curve.get("unclipped", keep) for curve in curves.values()], axis=0)
    for name, run in runs.items():
        run["cdpp"], without = (core.cdpp(np.array(curves[name]["flux"][rows], float)) for rows in (keep, unclipped))
        figures = f"{run['seconds']:9.3f} s {run['peak_mb']:6.0f} MB {run['cdpp']:7.1f} ppm"
        print(f"  {name:22}{figures} ({without:.1f} without our outliers)")


def peers(folder: Path, arguments: argparse.Namespace) -> None:
    print("EPIC 211541097, four neighbours, one thread")
    runs = {"lightkurve": peer(sys.executable, "lightkurve_pld.py", TARGET, folder / "lightkurve.npz", "--repeat", 3)}
    for model in ("rPLD", "jPLD", "pPLD", "nPLD"):
        runs[model] = ours(TARGET, 3, folder / f"{model}.npz", neighbors=FOUR, model=model, safeguards=False)
    if arguments.original:
        before = typical(10)
        runs["original"] = peer(
            arguments.original, "original.py", TARGET, folder / "original.npz", "--neighbors", *FOUR
        )
        singles, original = np.array(before + typical(10)), runs["original"]["seconds"]
        for name, seconds in zip(("safeguards=False", "the defaults"), singles.T, strict=True):
            median, slowest = np.median(seconds), seconds.max()
            print(f"  nPLD with {name}, first call of a new process: median {median:.3f} s, slowest {slowest:.3f} s")
            print(f"  the original over those: {original / median:.0f} and {original / slowest:.0f}")
        print(f"  the original's BLAS: {runs['original']['blas']}")
    compare(folder, runs)
    base = runs["nPLD"]
    print("  over nPLD:", ", ".join(f"{name} {run['seconds'] / base['seconds']:.2f}" for name, run in runs.items()))
    for name, label in (("recompute", "mask_planet and compute"), ("uncached", "the same after another star")):
        print(f"  {label}: {base[name]:.3f} s, {base[name] / base['seconds']:.0%} of the run")


def lightkurve(folder: Path, arguments: argparse.Namespace) -> None:
    for path in sorted(DATA.glob("k2/*")):
        print(path.name)
        runs = {"lightkurve": peer(sys.executable, "lightkurve_pld.py", path, folder / "lightkurve.npz", "--repeat", 9)}
        for order in (2, 3):
            name = f"rPLD, order {order}"
            runs[name] = ours(path, 9, folder / f"{name}.npz", model="rPLD", pld_order=order)
        compare(folder, runs)
        print_eclipse_depths(folder, list(runs))


def print_eclipse_depths(folder: Path, names: list[str]) -> None:
    """At the cadences that lie over 5 % low in the last program's light curve, if there are many."""
    curves = [np.load(folder / f"{name}.npz") for name in names]
    keep = np.all([curve["keep"] for curve in curves], axis=0)
    dips = np.array([1 - curve["flux"][keep] / median_filter(curve["flux"][keep], 49) for curve in curves])
    if (deep := dips[-1] > 0.05).sum() > 20:
        depths = np.median(dips[:, deep], axis=1)
        print("  median depth in eclipse:", ", ".join(f"{n} {d:.1%}" for n, d in zip(names, depths, strict=True)))


def typical(count: int) -> list[list[float]]:
    """(count, 2) Seconds of single runs of the reference star, without and with the safeguards. A long run averages
    over the machine's drift, so it is held against their median, not their best."""
    return [[ours(TARGET, 1, neighbors=FOUR, safeguards=on)["seconds"] for on in (False, True)] for _ in range(count)]


def kernels(folder: Path, arguments: argparse.Namespace) -> None:
    if not arguments.cpp:
        return
    for level in available_levels():
        theirs = {"baseline": "Nehalem", "avx2": "Haswell", "avx512": "SkylakeX"}[level]
        program = arguments.cpp / "bench" / "cpp" / f"kernels_{level}"
        rates = json.loads(output(sys.executable, HERE / "kernel_rounds.py", program, OPENBLAS_CORETYPE=theirs))
        usual, best = np.max([rate for name, rate in rates.items() if "product" in name], axis=0)
        print(f"Kernels at {level}, in GFlop/s and over the fastest product: the median round, and the best")
        for name, (middle, most) in rates.items():
            print(f"  {name:22}{middle:6.1f} {middle / usual:5.0%} {most:8.1f} {most / best:5.0%}")

    loaded = load(TARGET)
    star = loaded.star
    vectors = gather(loaded, parse_neighbors(FOUR), Settings()).vectors
    sizes = [*star.pixels.shape, vectors.shape[1], 1774]
    parts = (sizes, star.time, star.pixels, star.flux_err, star.bad + 2 * star.missing, vectors)
    np.concatenate([np.ravel(part) for part in parts]).astype(float).tofile(folder / "star.bin")
    stages = json.loads(output(arguments.cpp / "bench" / "cpp" / f"stages_{level}", folder / "star.bin"))["stages"]
    seconds, flops = np.sum(list(stages.values()), axis=0)
    print(f"Stages of EPIC 211541097: {seconds:.3f} s; {flops:.1f} GFlop need {flops / best:.3f} s at best")
    for name, (spent, done) in stages.items():
        print(f"  {name:12}{spent:7.3f} s {done:6.2f} GFlop")


PARTS = {part.__name__: part for part in (lightkurve, kernels, peers)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    for option in ("--original", "--cpp"):
        parser.add_argument(option, type=Path)
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    for name in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder), arguments)


if __name__ == "__main__":
    main()
