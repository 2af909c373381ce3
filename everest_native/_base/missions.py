"""All that differs between K2, Kepler and TESS, as data. `_pixels` and `_model` each list their steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .errors import InputError

LONG_CADENCE = 0.0204336  # days

BITMASK_NAMES = ("none", "default", "hard", "hardest")  # lightkurve's


def bits(*numbers: int) -> int:
    """The mask of these QUALITY bits, which are counted from 1."""
    return sum(1 << (number - 1) for number in numbers)


def _named_bitmasks(default: int, also_hard: int, hardest: int) -> dict[str, int]:
    """The bits are those of lightkurve 2.6, so that a name leaves out the same cadences there and here."""
    return dict(zip(BITMASK_NAMES, (0, default, default | also_hard, hardest), strict=True))


# Thousands of electrons, channels 1 to 84: Kepler Instrument Handbook (KSCI-19033-001), Table 13.
_WELL_DEPTHS = """
    1030 1040 1080 1050 1180 1180 1090 1050 1010 947 1100 1130 1070 1020 1080 1050 1020 1040 1020 1030 1070
    1060 1020 1050 1110 1130 1090 1050 1130 1150 1100 1140 1050 1020 1020 1070 1100 1050 1080 1100 1120 1130
    1040 1050 1040 1020 1080 1040 1120 1150 1080 1050 1110 1140 1170 1150 1090 1060 1080 1090 1030 1030 1040
    1060 1010 1020 1060 1010 1160 1140 1130 1130 1130 1140 1190 1160 1070 1050 1150 1130 1080 1060 1140 1120
"""
_KEPLER_EXPOSURE = 6.02  # seconds between readouts


@dataclass(frozen=True)
class Mission:
    name: str
    catalogue: str  # the prefix of a star's name
    id_key: str  # these four name header keywords
    magnitude_key: str
    season_key: str
    group_keys: tuple[str, ...]  # stars that agree in these move alike and make good neighbours
    time_offset: float  # TIME is BJD minus this
    time_format: str  # lightkurve's name for that
    bad_bits: int  # left out of the fit, unless default_bitmask knows better
    cosmic_ray_bits: int  # set by a hit anywhere in the stamp, so large stamps nearly always have them
    outlier_bits: int  # set by the pipeline from the flux alone, so eclipses and flares get them too
    saturation: tuple[float, ...]  # e-/s in one pixel, by channel
    flux_at_12: float  # e-/s from a star of magnitude 12
    neighbor_magnitudes: tuple[float, float]
    short_cadence_neighbor_magnitudes: tuple[float, float]
    # By season: the published catalogue's long cadence breakpoints, as rows of an untrimmed file.
    breakpoints: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    unsettled_until: Mapping[int, float] = field(default_factory=dict)  # by season: earlier TIME is bad
    split_seasons: Mapping[int, int] = field(default_factory=dict)  # half: the season it belongs to
    thruster_period: float | None = field(default=None, compare=False)  # days between corrections of a roll
    named_bitmasks: Mapping[str, int] = field(default_factory=dict, compare=False)  # by BITMASK_NAMES
    rolling_bands: bool = field(default=True, compare=False)  # whether its electronics make them
    # Whether a blended target's own image is projected out. Kepler's fit draws too little on the pixels to need it.
    projects_target: bool = field(default=True, compare=False)
    exact_wcs: bool = field(default=False, compare=False)  # a star lies within a small part of a pixel from its place
    cutouts: bool = field(default=False, compare=False)  # a file without a magnitude is cut from full frames
    # The first and last column, and row, of the CCD that see the sky, if a stamp can reach beyond them.
    science_pixels: tuple[tuple[int, int], ...] | None = field(default=None, compare=False)
    stray_light_bits: int = field(default=0, compare=False)  # bad too, unless the background is there to be tested
    exact_magnitudes: bool = field(default=False, compare=False)  # the EPIC's and the KIC's can be wrong by one
    flux_error: float = field(default=0.3, compare=False)  # relative, of the flux that a right magnitude predicts
    neighbor_separation: float = field(default=0.0, compare=False)  # degrees; a nearer stamp holds the target's light
    proper_motion_unit: float = field(default=1000.0, compare=False)  # mas a year in one unit of PMRA and PMDEC
    limb_darkening: tuple[float, float] = field(default=(0.4, 0.26), compare=False)  # the Sun's, in its band
    # The relative errors of the header's radius and density. The KIC's log g is good to 0.4 dex (Brown et al. 2011).
    catalogue_errors: tuple[float, float] = field(default=(0.4, 1.0), compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the fields that were added since, and may have others."""
        today = vars(MISSIONS.get(state["name"].lower(), OTHER))
        vars(self).update({name: state.get(name, value) for name, value in today.items()})

    @property
    def band(self) -> str:
        """K2 has Kepler's."""
        return "Kepler" if self.time_format == "bkjd" else self.name

    def preferred_magnitudes(self, short_cadence: bool) -> tuple[float, float]:
        """Of neighbours."""
        return self.short_cadence_neighbor_magnitudes if short_cadence else self.neighbor_magnitudes

    def saturation_limit(self, channel: int | None) -> float:
        """e-/s. Without a known channel, the lowest: collapsing a column too many does little harm."""
        known = channel is not None and 1 <= channel <= len(self.saturation)
        return self.saturation[channel - 1] if channel and known else min(self.saturation)


def _kepler_telescope(name: str, catalogue: str, season_key: str, **more: Any) -> Mission:
    return Mission(
        name=name,
        catalogue=catalogue,
        id_key="KEPLERID",
        magnitude_key="KEPMAG",
        season_key=season_key,
        group_keys=("MODULE",),
        time_offset=2454833.0,
        time_format="bkjd",
        bad_bits=bits(*range(1, 10), *range(11, 15), 16, 17),
        cosmic_ray_bits=bits(8, 14),
        outlier_bits=bits(8, 11, 12),
        saturation=tuple(1000 * int(depth) / _KEPLER_EXPOSURE for depth in _WELL_DEPTHS.split()),
        flux_at_12=2.1e5,
        neighbor_magnitudes=(11, 13),
        short_cadence_neighbor_magnitudes=(8, 13),
        named_bitmasks=_named_bitmasks(
            bits(1, 2, 3, 4, 6, 9, 15, 17, 21), bits(8, 11, 14, 20), bits(*range(1, 10), *range(11, 22))
        ),
        **more,
    )


K2 = _kepler_telescope(
    "K2",
    "EPIC",
    "CAMPAIGN",
    breakpoints={
        0: (665,), 1: (2210,), 2: (2042,), 3: (2140,), 4: (520, 2153), 5: (1774,), 6: (2143,),
        7: (1192, 2319), 8: (1950,), 12: (1900,), 13: (2157,), 14: (1950,), 15: (2150,), 16: (1945,),
        17: (1640,), **dict.fromkeys((9, 10, 11, 18), ()),
    },
    unsettled_until={2: 2061.5},
    split_seasons={91: 9, 92: 9, 101: 10, 102: 10, 111: 11, 112: 11},
    thruster_period=12 * LONG_CADENCE,
)  # fmt: skip
KEPLER = _kepler_telescope("Kepler", "KIC", "QUARTER", projects_target=False)
TESS = Mission(
    name="TESS",
    catalogue="TIC",
    id_key="TICID",
    magnitude_key="TESSMAG",
    season_key="SECTOR",
    group_keys=("CAMERA", "CCD"),
    time_offset=2457000.0,
    time_format="btjd",
    bad_bits=bits(*range(1, 9), 10, 15),
    cosmic_ray_bits=bits(7),
    outlier_bits=bits(7, 10),
    saturation=(100_000.0,),  # a well of 200,000 electrons, read every 2 s
    flux_at_12=2.4e3,
    # The same distance from saturation, which sets in near Tmag 7 and near Kp 11.
    neighbor_magnitudes=(7.5, 10),
    short_cadence_neighbor_magnitudes=(7.5, 10),
    named_bitmasks=_named_bitmasks(bits(*range(1, 7), 8, 10, 15), bits(7, 11, 12, 13), bits(*range(1, 17))),
    rolling_bands=False,
    exact_wcs=True,
    cutouts=True,
    science_pixels=((45, 2092), (1, 2048)),
    stray_light_bits=bits(13),
    exact_magnitudes=True,
    flux_error=0.1,
    limb_darkening=(0.32, 0.23),  # after Claret (2017)
    neighbor_separation=0.04,  # seven pixels
    proper_motion_unit=1.0,
    catalogue_errors=(0.1, 0.3),  # the TIC's radii are from Gaia's parallaxes
)
MISSIONS = {mission.name.lower(): mission for mission in (K2, KEPLER, TESS)}
# For a light curve of any other telescope, or of an unknown one. Its times are a full BJD, or count from no known date.
OTHER = replace(
    KEPLER, name="other", catalogue="ID", id_key="STARID", magnitude_key="STARMAG", season_key="SEASON", group_keys=(),
    time_offset=0.0, time_format="jd",
)  # fmt: skip


def default_bitmask(mission: Mission, season: int | None, release: int | None) -> int:
    """The QUALITY bits that are left out of the fit, for a whole season and a file's DATA_REL.

    K2's bit 16, "not in fine point", is often set on good data. The mission's final pipeline ignores it, and
    marks poor pointing with bit 3 instead ("K2 Uniform Global Reprocessing Underway", and the release notes).
    That pipeline made campaigns 15 on, and the releases from 21 on but for 34, a late delivery of older files.
    In campaign 19, whose pointing failed, the mission went by bit 16 again.
    """
    final = (season or 0) >= 15 or ((release or 0) >= 21 and release != 34)
    ignored = mission.name == K2.name and final and season != 19
    return mission.bad_bits & ~bits(16) if ignored else mission.bad_bits


def mission_named(name: object) -> Mission:
    if str(name).lower() not in MISSIONS:
        raise InputError(f"mission is {name!r}, but must be 'K2', 'Kepler' or 'TESS'")
    return MISSIONS[str(name).lower()]
