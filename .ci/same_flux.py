"""De-trends a real star. The first call stores the flux in the file that is named, and later calls must match it."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

import everest_native as everest

warnings.simplefilter("ignore", everest.EverestWarning)
(source,) = Path(os.environ["EVEREST_TEST_DATA"], "everest").glob("*211562654*")
flux = np.array([everest.detrend(source, model=model, neighbors=0).flux for model in ("rPLD", "jPLD")])
stored = Path(sys.argv[1])
if stored.exists():
    ppm = 1e6 * np.sqrt(np.nanmean((flux - np.load(stored)) ** 2, axis=1)).max() / np.nanmedian(flux)
    print(f"{everest.vector_level()} differs by {ppm:.2g} ppm rms")
    sys.exit(0 if ppm < 0.1 else 1)
np.save(stored, flux)
print(f"{everest.vector_level()} is the reference")
