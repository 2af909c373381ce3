"""One measurement in a process of its own, so that its peak memory is its own.

    python bench/child.py JSON

JSON gives `source`, `options` for detrend, `repeats`, and optionally `save`. Prints the best times, and all as `calls`.
"""

import json
import sys
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import everest_native as everest
from everest_native._model import fit


def peak_mb() -> float:
    """Linux's high-water mark; ru_maxrss would start at the parent's."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def main() -> None:
    job = json.loads(sys.argv[1])
    warnings.simplefilter("ignore", everest.EverestWarning)
    call, inside = fit.call, list[float]()

    def timed(*arguments: Any, **options: Any) -> Any:
        start = perf_counter()
        result = call(*arguments, **options)
        inside.append(perf_counter() - start)
        return result

    fit.call = timed
    times: dict[str, list[float]] = {"seconds": [], "bare": [], "recompute": [], "uncached": []}
    for _ in range(job["repeats"]):
        star = None
        inside.clear()
        start = perf_counter()
        star = everest.detrend(job["source"], **{"threads": 1} | job["options"])
        times["seconds"].append(perf_counter() - start)
        times["bare"].append(sum(inside))
        flux, quality, peak = star.flux, star.quality, peak_mb()
        if len(flux) < 5000:
            start = perf_counter()
            star.mask_planet(star.time[0] + 1, 5.0, 0.12)
            star.compute()
            times["recompute"].append(perf_counter() - start)
        if job.get("save"):
            everest.detrend_arrays(np.arange(99) / 48, np.random.default_rng(0).normal(100, 1, (99, 3)), threads=1)
            start = perf_counter()
            star.compute()  # that other fit has taken the place of its factors
            times["uncached"].append(perf_counter() - start)
    if "save" in job:
        np.savez(job["save"], flux=flux, keep=quality >> 22 & 3 == 0, unclipped=quality >> 24 == 0)
    found = {name: min(values) for name, values in times.items() if values}
    sizes = {"pixels": int(star.aperture.sum()), "segments": len(star.lam), "neighbors": len(star.neighbors)}
    print(json.dumps(found | sizes | {"peak_mb": peak, "cdpp": star.cdpp, "calls": times}))


if __name__ == "__main__":
    main()
