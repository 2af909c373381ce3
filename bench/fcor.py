"""What fcor keeps of a star's slow sine, and what it leaves of a quiet star's trend, beside plain least squares.

    python bench/fcor.py [FIELD ...] [--stars N] [--seed N] [--vectors N] [--rounds N]

The fields are made of light curves, without pixels or PLD. The real one needs EVEREST_TEST_DATA.
In each round, a fifth of a field's stars get a sine before the vectors and the prior are found. Each is then
compared with itself without the sine. The method was tuned on the fields one and mixed, with seeds 0 and 1.
"""

import argparse
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scoring import data, measures, table

import everest_native as everest
from everest_native._api.everest import wrap
from everest_native._base.missions import LONG_CADENCE, mission_named
from everest_native._base.types import Bools, Floats
from everest_native._pixels.arrays import from_arrays
from everest_native._result.fcor import corrected_flux
from everest_native._result.record import Record
from everest_native._sim import signals

PERIODS, AMPLITUDES = (10, 20, 30, 40), (0.003, 0.01, 0.03)  # days; of the flux
FIELDS = {
    "one": "one trend of 0.3 % rms",
    "mixed": "two trends of either sign, a third that grows towards faint stars, and drifts of each star's own",
    "weak": "a trend of 0.05 % with long tails, and a settling at the start; 60 % of the stars vary",
    "three": "three random trends, in three segments, with a gap of five days",
    "real": "mission SAP curves of campaign 13, channel 50",
}


class Member(NamedTuple):
    record: Record
    own: Floats | None  # (n) all but the shared trend, as a factor; None if unknown
    quiet: bool


def make_record(time: Floats, flux: Floats, errors: Floats, good: Bools, joins: list[int]) -> Record:
    options = {"quality": None, "cadn": np.arange(len(time)), "mask": ~good, "quality_bitmask": None}
    star, _ = from_arrays(time, flux[:, None], errors, mission=mission_named("K2"), **options)
    none, ends = np.zeros(0, int), np.array([*joins, len(time) - 1])
    masks = (np.flatnonzero(star.bad), np.flatnonzero(star.missing), none, none)
    return Record(
        star, np.zeros((len(time), 0)), [], "rPLD", ends, np.ones((len(ends), 1)), np.zeros(3), True, *masks, flux=flux
    )


def wander(rng: np.random.Generator, x: Floats, cycles: float) -> Floats:
    """A random curve of rms 1, whose power falls beyond about `cycles` over `x` from 0 to 1."""
    frequencies = np.arange(1, 25) * cycles / 6
    sizes = rng.normal(size=24) / (1 + (frequencies / cycles) ** 2)
    curve = np.sin(2 * np.pi * (np.outer(x, frequencies) + rng.random(24))) @ sizes
    return np.asarray((curve - curve.mean()) / curve.std())


def simulated(name: str, count: int, rng: np.random.Generator) -> list[Member]:
    """75 days of Kp 11 to 17. Unless FIELDS says otherwise, 30 % have spots of 0.05 to 3 % and 2 to 40 days."""
    x = np.linspace(0, 1, 3670)
    time, shapes = 2307 + LONG_CADENCE * np.arange(len(x)), [wander(rng, x, cycles) for cycles in (0.6, 1, 0.8)]
    members = []
    for _ in range(count):
        level = 2.25e5 * 10 ** (-0.4 * rng.uniform(-1, 5))
        noise, good, drift = np.sqrt((level + 6000) / 1625) / level, rng.random(len(x)) > 0.05, 0.0
        if name == "one":
            shared = 3e-3 * rng.uniform(0.5, 1.5) * shapes[0]
        elif name == "mixed":
            shared, drift = rng.normal([1e-3, 0, 15 / level], [2e-3, 1e-3, 15 / level]) @ shapes, 2e-4
        elif name == "weak":
            shared = 5e-4 * (1 + rng.standard_t(2) / 2) * shapes[0] + rng.normal(1e-3, 5e-4) * np.exp(-10 * x)
        else:
            shared, drift = rng.normal([3e-3, 1e-3, 0], [1.5e-3, 1e-3, 1e-3]) @ shapes, 1e-4
            good &= np.abs(x - 0.5) > 1 / 30
        own = 1 + drift * wander(rng, x, 1.5) + noise * rng.standard_normal(len(x))
        quiet = rng.random() > (0.6 if name == "weak" else 0.3)
        if not quiet:
            own *= signals.spots(2 * 20 ** rng.random(), 5e-4 * 60 ** rng.random(), int(rng.integers(2**31)))(time)
        joins = [1200, 2450] if name == "three" else [1800]
        record = make_record(time, level * own * (1 + shared), np.full(len(x), level * noise), good, joins)
        members.append(Member(record, own, quiet))
    return members


def real() -> list[Member]:
    """The quiet stars are the half with the least left, on scales over a day, by a spline with knots every 25 days."""
    with np.load(data.mission_curves()) as file:
        time, flux, errors, quality = (file[name].astype(float) for name in ("time", "flux", "flux_err", "quality"))
    time, good = np.nanmedian(np.atleast_2d(time), axis=0), (quality == 0) & np.isfinite(flux)
    records = [
        make_record(time, *star, [2157]) for star in zip(flux, errors, good, strict=True) if np.nanmedian(star[0]) > 0
    ]
    activity = []
    for record in records:
        rows = record.photometry.usable
        when, curve = record.photometry.time[rows], record.flux[rows] / np.median(record.flux[rows])
        activity.append(
            slow_rms(record, np.interp(record.photometry.time, when, curve - measures.trend(when, curve, 25)))
        )
    return [Member(record, None, each <= np.median(activity)) for record, each in zip(records, activity, strict=True)]


def slow_rms(record: Record, curve: Floats) -> float:
    """Of the medians of 40 stretches of about two days."""
    return float(np.std([np.median(part) for part in np.array_split(curve[record.photometry.usable], 40)]))


def both_ways(record: Record, flux: Floats, vectors: int) -> list[Floats]:
    """fcor by least squares, and under the prior."""
    return [corrected_flux(replace(record, flux=flux, cbv_num=vectors, cbv_prior=p)) for p in (None, record.cbv_prior)]


def plant(members: list[Member], rng: np.random.Generator) -> tuple[list[Record], dict[int, tuple[int, float, Floats]]]:
    """The co-trended records; and by the place of each that has a sine, its period, amplitude and values."""
    hosts = rng.choice(len(members), len(members) // 5, replace=False)
    sines, records = {}, [replace(member.record) for member in members]
    for number, place in enumerate(hosts, rng.integers(12)):
        period, amplitude, record = PERIODS[number % 4], AMPLITUDES[number % 3], records[place]
        change = record.flux * amplitude * np.sin(2 * np.pi * (record.photometry.time / period + rng.random()))
        record.flux, sines[place] = record.flux + change, (period, amplitude, change)
    for record in records:
        record.cbv_num = 0  # spares a fit that is not used
    everest.cotrend([wrap(record) for record in records])
    return records, sines


def score(name: str, options: argparse.Namespace) -> None:
    rng = np.random.default_rng([options.seed, list(FIELDS).index(name)])
    members = real() if name == "real" else simulated(name, options.stars, rng)
    kept = []  # period, amplitude, by least squares, under the prior
    for _ in range(options.rounds):
        records, sines = plant(members, rng)
        for place, (period, amplitude, change) in sines.items():
            record, rows = records[place], records[place].photometry.usable
            ours, twins = (both_ways(record, f, options.vectors) for f in (record.flux, members[place].record.flux))
            shares = [measures.slope((a - b)[rows], change[rows]) for a, b in zip(ours, twins, strict=True)]
            kept.append([period, amplitude, *shares])

    print(f"\nField {name}, {len(members)} stars, {options.vectors} of the vectors: {FIELDS[name]}")
    what = "Slow rms" if name == "real" else "Slow error"
    table.heading(f"{what} in ppm: median, and 90th percentile", "Stars", "`flux`", "Least squares", "`fcor`")
    for quiet in (True,) if name == "real" else (True, False):
        left = []
        for place, (_, own, _) in ((i, m) for i, m in enumerate(members) if m.quiet == quiet and i not in sines):
            record = records[place]
            curves = np.array([record.flux, *both_ways(record, record.flux, options.vectors)])
            curves /= np.nanmedian(record.flux) * (1 if own is None else own)
            left.append([1e6 * slow_rms(record, curve) for curve in curves])
        if left:
            cells = (f"{usual:,.0f}, {high:,.0f}" for usual, high in np.percentile(left, [50, 90], axis=0).T)
            table.row(f"{len(left)} {'quiet' if quiet else 'variable'}", *cells)

    title = "Amplitude kept: median, the furthest from 1, and the share within 5 %"
    table.heading(title, "Sines", "Count", "Least squares", "`fcor`")
    results = np.array(kept)
    groups = {f"{period} days": results[:, 0] == period for period in PERIODS}
    groups |= {f"{amplitude:.1%}": results[:, 1] == amplitude for amplitude in AMPLITUDES}
    for label, chosen in groups.items():
        if chosen.any():
            table.row(label, chosen.sum(), *map(summary, results[chosen, 2:].T))


def summary(kept: Floats) -> str:
    return f"{np.median(kept):.3f}, {kept[np.argmax(np.abs(kept - 1))]:.2f}, {np.mean(np.abs(kept - 1) <= 0.05):.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fields", nargs="*", default=list(FIELDS), metavar="FIELD", help=", ".join(FIELDS))
    parser.add_argument("--stars", type=int, default=90, help="in a simulated field")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--vectors", type=int, default=1, help="cbv_num")
    parser.add_argument("--rounds", type=int, default=4)
    options = parser.parse_args()
    for name in options.fields:
        score(name, options)


if __name__ == "__main__":
    main()
