"""The facts about each mission that the simulator needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

DAY = 86400.0  # seconds

# Kepler's science modules in channel order, four channels to each. They fill a 5 × 5 grid without corners.
MODULES = tuple(module for module in range(1, 26) if module not in (1, 5, 21, 25))


def _bits(*numbers: int) -> int:
    """The QUALITY value with these bits set, counting from 1 as the archive manuals do."""
    return sum(1 << (number - 1) for number in numbers)


@dataclass(frozen=True)
class Instrument:
    """One mission. A season is a campaign, a quarter or a sector."""

    telescope: str
    table_name: str
    catalog: str
    id_key: str
    magnitude_key: str
    season_key: str
    # Archive names at long and at short cadence, templates on `id`, `season` and the dates `start`, `stop`.
    file_names: tuple[str, str]

    bjd_reference: int
    known_season: tuple[int, float, int]  # a season, its start on the spacecraft's clock, its first CADENCENO
    season_spacing: float  # days
    short_cadence_shift: int  # short CADENCENO minus long CADENCENO × short cadences per long one

    integration: float  # seconds per frame
    readout: float  # seconds per frame
    frames: tuple[int, int]  # per long and per short cadence
    kept_frames: float  # fraction left by cosmic ray rejection on board
    read_noise: float  # e⁻ per frame, with quantisation and calibration noise folded in
    gain: float  # e⁻ per count
    flux_at_12: float  # e⁻/s from a star of magnitude 12
    pixel_scale: float  # degrees

    rolls: bool
    jitter: float  # pixels rms on each axis, per long cadence
    desaturation_spacing: int  # long cadences

    desaturation_flag: int
    no_data_flag: int
    coarse_point_flag: int
    thruster_flag: int
    cosmic_ray_flag: int
    collateral_flag: int


_K2 = Instrument(
    telescope="Kepler",
    table_name="TARGETTABLES",
    catalog="EPIC",
    id_key="KEPLERID",
    magnitude_key="KEPMAG",
    season_key="CAMPAIGN",
    file_names=("ktwo{id:09d}-c{season:02d}_lpd-targ.fits", "ktwo{id:09d}-c{season:02d}_spd-targ.fits"),
    bjd_reference=2454833,
    known_season=(5, 2306.596, 107552),
    season_spacing=83.0,
    short_cadence_shift=-11540,
    integration=6.01980290327,
    readout=0.518948526144,
    frames=(270, 9),
    kept_frames=1.0,
    read_noise=125.0,
    gain=112.0,
    flux_at_12=2.25e5,
    pixel_scale=3.98 / 3600,
    rolls=True,
    jitter=0.002,
    desaturation_spacing=96,
    desaturation_flag=_bits(6, 16, 21),
    no_data_flag=_bits(16, 17),
    coarse_point_flag=_bits(16),
    thruster_flag=_bits(21),
    cosmic_ray_flag=_bits(8),
    collateral_flag=_bits(14),
)

_KEPLER = replace(
    _K2,
    catalog="KIC",
    season_key="QUARTER",
    file_names=(
        "kplr{id:09d}-{stop:%Y%j%H%M%S}_lpd-targ.fits",
        "kplr{id:09d}-{stop:%Y%j%H%M%S}_spd-targ.fits",
    ),
    known_season=(4, 352.367, 11914),
    season_spacing=93.0,
    rolls=False,
    desaturation_spacing=146,
    desaturation_flag=_bits(6, 16),
    thruster_flag=0,
)

_TESS = Instrument(
    telescope="TESS",
    table_name="PIXELS",
    catalog="TIC",
    id_key="TICID",
    magnitude_key="TESSMAG",
    season_key="SECTOR",
    file_names=(
        "hlsp_tess-spoc_tess_phot_{id:016d}-s{season:04d}_tess_v1_tp.fits",
        "tess{start:%Y%j%H%M%S}-s{season:04d}-{id:016d}-0000-s_tp.fits",
    ),
    bjd_reference=2457000,
    known_season=(15, 1711.364, 23227),
    season_spacing=27.4,
    short_cadence_shift=10,
    integration=1.98,
    readout=0.02,
    frames=(900, 60),
    kept_frames=0.8,
    read_noise=10.0,
    gain=5.25,
    flux_at_12=2.4e3,
    pixel_scale=21.0 / 3600,
    rolls=False,
    jitter=0.004,
    desaturation_spacing=120,
    desaturation_flag=_bits(3, 6),
    no_data_flag=_bits(4),
    coarse_point_flag=_bits(3),
    thruster_flag=0,
    cosmic_ray_flag=_bits(7),
    collateral_flag=_bits(11),
)

INSTRUMENTS = {"K2": _K2, "Kepler": _KEPLER, "TESS": _TESS}
