"""Which star a file is about, from its primary header."""

import math
from dataclasses import dataclass

from .._base.errors import InputError
from .._base.missions import K2, KEPLER, MISSIONS, OTHER, TESS, Mission, default_bitmask
from .header import AnyHeader, number, value, whole
from .names import catalogue_number, position_name, proper_name


@dataclass(frozen=True)
class Target:
    mission: Mission
    id: int | None = None
    season: int | None = None  # campaign, quarter or sector
    group: tuple[int | None, ...] = ()  # module, or camera and CCD
    channel: int | None = None
    magnitude: float | None = None
    mode: str | None = None  # "long" or "short" cadence, where the header says
    position: tuple[float, float] | None = None  # RA and Dec in degrees
    release: int | None = None  # DATA_REL, which tells the version of the mission's pipeline
    called: str | None = None  # OBJECT, if that is a name and no catalogue number

    @classmethod
    def from_header(cls, header: AnyHeader) -> "Target":
        if (mission := mission_of(header)) is None:
            raise InputError(
                "the header names neither K2, Kepler nor TESS (MISSION, TELESCOP). "
                "For other data, pass the pixels to detrend_arrays"
            )
        ra, dec = number(header, "RA_OBJ"), number(header, "DEC_OBJ")
        mode = str(value(header, "OBSMODE")).lower().split(" ")[0]
        texts = value(header, mission.id_key), value(header, "OBJECT")
        numbers = [whole(header, mission.id_key), *(catalogue_number(text, mission.catalogue) for text in texts)]
        star = next(filter(None, numbers), None)  # TESScut writes zeros for what it does not know
        return cls(
            mission=mission,
            id=star,
            season=whole(header, mission.season_key),
            group=tuple(whole(header, key) for key in mission.group_keys),
            channel=whole(header, "CHANNEL"),
            magnitude=number(header, mission.magnitude_key) or None,
            mode=mode if mode in ("long", "short") else None,
            position=None if ra is None or dec is None else (ra, dec),
            release=whole(header, "DATA_REL"),
            called=None if star else proper_name(texts[1]),
        )

    @property
    def key(self) -> int | str | None:
        """What the `id` column of a table holds: the catalogue number, or else a name, or else the position."""
        prefix = "Star" if self.mission == OTHER else self.mission.name
        return self.id or self.called or (position_name(prefix, *self.position) if self.position else None)

    @property
    def name(self) -> str:
        unnamed = "unnamed star" if self.mission == OTHER else f"{self.mission.name} target"
        return f"{self.mission.catalogue} {self.id}" if self.id else str(self.key or unnamed)

    @property
    def whole_season(self) -> int | None:
        """The season, with the halves of a split campaign counted as one."""
        return None if self.season is None else self.mission.split_seasons.get(self.season, self.season)

    @property
    def bad_bits(self) -> int:
        """The QUALITY bits that keep a cadence out of the fit by default."""
        return default_bitmask(self.mission, self.whole_season, self.release)

    @property
    def expected_flux(self) -> float | None:
        """e-/s, by the catalogue's magnitude. Placeholders such as 99 or -1000 count as none."""
        if self.magnitude is None or not -2 < self.magnitude < 25:
            return None
        return float(self.mission.flux_at_12 * 10 ** (0.4 * (12 - self.magnitude)))

    def same_star(self, other: "Target") -> bool:
        if self.id and other.id:
            return self.id == other.id
        return self.separation(other) < 0.012  # cutouts have no ID, and within two TESS pixels show one star

    def separation(self, other: "Target") -> float:
        """Degrees, if they are few; NaN if a position is unknown."""
        if not (self.position and other.position):
            return math.nan
        (ra, dec), (other_ra, other_dec) = self.position, other.position
        return math.hypot(math.remainder(ra - other_ra, 360) * math.cos(math.radians(dec)), dec - other_dec)


def mission_of(header: AnyHeader) -> Mission | None:
    named, telescope = (str(value(header, key)).strip().lower() for key in ("MISSION", "TELESCOP"))
    if named in MISSIONS or named == OTHER.name:
        return MISSIONS.get(named, OTHER)
    for mission in (K2, KEPLER, TESS):
        if whole(header, mission.season_key) is not None:
            return mission
    if telescope in MISSIONS:
        # K2 files name the telescope Kepler too. EPIC numbers have nine digits, KIC numbers fewer.
        return K2 if (whole(header, K2.id_key) or 0) >= 200_000_000 else MISSIONS[telescope]
    return None
