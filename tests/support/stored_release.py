"""Makes the pickles and the campaign folder that stand for a release.

    python tests/support/stored_release.py

writes them for the installed version, unless tests/stored has them. None is ever written again.
"""

import gzip
import json
import os
import pickle
import tarfile
import tempfile
import warnings
from pathlib import Path

from stored_stars import STORED, public_contents, rich_stars

import everest_native as everest
from everest_native._sim import Field, Star, signals, write_field

PREFIX = f"release{everest.__version__}"
PLANET = signals.transit(2307.3, 1.9, 0.12, 0.004)


def store(name, content):
    (STORED / f"{PREFIX}_{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(content), mtime=0))


def store_pickles():
    for kind, star in rich_stars("stars").items():
        assert star.flat.size  # whatever a star keeps of its last `flat` must load too
        store(kind, star)
        (STORED / f"{PREFIX}_{kind}.json").write_text(json.dumps(public_contents(star)))


def store_campaign():
    """The inputs too, since a campaign is continued from them."""
    stars = [Star(201000001, 13, PLANET, (6, 6)), Star(201000002, 12.5, None, (6, 6))]
    paths = write_field("field", Field(seed=5, cadences=320), stars, compress=True)
    everest.campaign("field", "output", search=True, workers=1)
    with tarfile.open(STORED / f"{PREFIX}_campaign.tar.gz", "w:gz") as archive:
        for folder in ("field", "output"):
            archive.add(folder, filter=lambda entry: entry.replace(uid=0, gid=0, uname="", gname="", deep=False))
    found = everest.detrend(paths[0]).search()
    runs = everest.inject(paths[1], depths=[1e-2], period=1.3, search=True)
    store("others", {"candidates": found, "listed": [*map(str, found)], "injections": runs})


if __name__ == "__main__" and not any(STORED.glob(f"{PREFIX}_*")):
    warnings.simplefilter("ignore", everest.EverestWarning)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)  # so that few of the stored paths name this machine's folders
        Path("stars").mkdir()
        store_pickles()
        store_campaign()
