"""The warnings about a finished fit: raised where they are due, and nowhere else."""

import copy
import warnings

import numpy as np
import pytest

import everest_native as everest
from everest_native._base.missions import K2, bits
from everest_native._model.diagnostics import diagnose


def with_events(fitted, height, length, flags, share=1.0):
    """The warnings about a quiet star with eight clipped events, `share` of whose cadences carry `flags`."""
    record = copy.deepcopy(fitted._record)
    star = record.photometry
    rows = (np.arange(30, 590, 70)[:, None] + np.arange(length)).ravel()
    rows = rows[star.usable[rows]]
    flagged = rows[np.random.default_rng(0).random(len(rows)) < share]
    record.flux[rows] *= 1 + height
    star.pixels[rows] *= 1 + height
    star.quality[flagged] |= flags
    star.bad[flagged] = True
    record.badmask, record.outmask = np.flatnonzero(star.bad), np.union1d(record.outmask, rows)
    return diagnose(record)


@pytest.mark.parametrize(
    ("height", "length", "flags"), [(-0.1, 8, bits(12)), (-0.002, 3, bits(12)), (0.05, 5, bits(12, 14))]
)
def test_flagged_eclipses_and_flares_look_astrophysical(fitted, height, length, flags):
    (warning,) = with_events(fitted, height, length, flags, share=0.88)
    assert "(QUALITY bit 12) look astrophysical" in warning
    assert f"quality_bitmask={K2.bad_bits - 2048} " in warning


@pytest.mark.parametrize(
    ("height", "length", "flags", "share"),
    [
        (0.05, 1, bits(12), 1.0),  # cosmic rays
        (-0.05, 1, bits(12), 1.0),  # glitches
        (-0.1, 8, bits(3, 12), 1.0),  # coarse pointing explains the dips
        (-0.1, 12, bits(8), 0.08),  # eclipses that are hit now and then
        (0.0, 8, bits(12), 1.0),  # flags on nothing
    ],
)
def test_other_flagged_cadences_do_not(fitted, height, length, flags, share):
    assert with_events(fitted, height, length, flags, share) == []


@pytest.mark.parametrize(
    "name", ["211987102", "211541097", "211492412", "211562654", "211906824", "211956421", "211983544", "006922244"]
)
@pytest.mark.filterwarnings("ignore:.*such as an asteroid")  # two have one, which is no fault of the fit
def test_clean_real_stars_get_no_warning(real, name):
    assert diagnose(everest.detrend(real(name), model="rPLD", threads=1)._record) == []


def test_the_real_crowded_binary_is_warned_of_by_its_stamp_and_by_its_eclipses(real):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", everest.EverestWarning)
        record = everest.detrend(real("221312395"), model="rPLD", threads=1)._record
    assert [each.code for each in diagnose(record)] == ["crowded"]
    assert {"crowded", "eclipse_offset"} <= {each.code for each in record.warnings}
