"""The real files, in the folder that EVEREST_TEST_DATA names. docs/accuracy.md says where they are from."""

import os
from pathlib import Path

BRIGHT = (211492412, 211541097, 211562654, 211906824, 211987102)  # campaign 5: three of module 22, two of 24
FAINT = 211956421  # campaign 5, Kp 16.8
LONE = (*BRIGHT, FAINT)


def _matching(pattern: str) -> list[Path]:
    folder = os.environ.get("EVEREST_TEST_DATA")
    paths = sorted(Path(folder).glob(pattern)) if folder else []
    if not paths:
        raise SystemExit(f"EVEREST_TEST_DATA must name a folder that holds {pattern}. See docs/accuracy.md")
    return paths


def star_file(epic: int) -> Path:
    """The original's light curve file of a bright star, and the target pixel file of any other."""
    return _matching(f"everest/*{epic}*.fits" if epic in BRIGHT else f"k2/ktwo{epic}-*")[0]


def bright_files(*without: int) -> list[Path]:
    return [star_file(epic) for epic in BRIGHT if epic not in without]


def kepler_hosts() -> list[Path]:
    """KOI-608, KIC 6804648 and Kepler-8."""
    return _matching("kepler/kplr00*")


def kepler_field() -> list[Path]:
    """Ten stars side by side, of ten days each."""
    return _matching("kepler-16-field/*.fits")


def kepler_8_curves() -> list[Path]:
    """The mission's light curves of 16 quarters."""
    return _matching("curves/kplr006922244*")


def toi_519_curves() -> list[Path]:
    """TGLC's light curves of four sectors."""
    return _matching("curves/hlsp_tglc*")


def cutouts() -> list[Path]:
    """TESS sector 8, in the young cluster IC 2391."""
    return _matching("tess-ic2391/*.fits*")


def cluster_hosts() -> Path:
    """The TIC's rows of the cutouts."""
    return _matching("tables/ic2391_tic.csv")[0]


def one_pixel_cutout() -> Path:
    """A whole sector of one pixel of sky."""
    return _matching("tess/*1x1.fits")[0]


def mission_curves() -> Path:
    """92 SAP light curves of campaign 13, channel 50."""
    return _matching("c13_channel50_sap.npz")[0]
