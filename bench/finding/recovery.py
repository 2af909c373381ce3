"""How many weak planted transits each pipeline finds, at the same rate of false alarms.

Each gives its one best signal, before any vetting. That counts if it has the planted ephemeris, and a score that only
a given share of the shuffled stars' best signals reach.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scoring import table
from scoring.run import Run
from scoring.scenes import Scene

from everest_native._base.types import Bools, Floats

from . import hosts, store

SAMPLES = {"k2": "Real K2 stars", "active": "Simulated active stars", "tess": "TESS cutouts"}
_RATES = (0.05, 0.01, 0.2)  # the first is the headline
_BINS = np.arange(5, 13)


class Score(NamedTuple):
    host: str
    strength: float  # NaN for a shuffled star
    ours: float
    ours_right: bool
    sde: float
    snr: float
    peer_right: bool


def _scores(sample: hosts.Sample, folder: Path, run: Run, host: Scene) -> Iterator[Score]:
    for star, planted, _, peer in store.host_trials(sample, host, folder):
        # The peer has no single events. Signals past a false alarm of 0.3 pass at none of the rates.
        trains = [c for c in star.search(*store.searched_range(sample), false_alarm=0.3, threads=1) if c.period]
        best = min(trains, key=lambda c: (c.false_alarm, -c.snr), default=None)
        yield Score(
            str(host),
            planted.strength if planted else np.nan,
            -np.log10(best.false_alarm + 1e-300) if best else 0.0,
            bool(planted and best and planted.matches(best.t0, best.period or 0.0, star.time)),
            *np.nan_to_num([peer["SDE"], peer["snr"]]),
            bool(planted and planted.matches(peer["T0"], peer["period"], star.time)),
        )


@cache
def _measure(name: str, run: Run, folder: Path) -> np.recarray:
    (folder / name).mkdir(exist_ok=True)
    with hosts.sample(name) as sample:
        scores = list(run.each(partial(_scores, sample, folder / name), sample.hosts))
    np.save(folder / f"{name}.npy", records := np.rec.fromrecords(scores, names=Score._fields))
    return records


def _passing(score: Floats, right: Bools, null: Bools, rate: float) -> Bools:
    passed: Bools = right & (score > np.quantile(score[null], 1 - rate))
    return passed[~null]


def recovered(scores: np.recarray, rate: float) -> tuple[Bools, Bools]:
    """(planted) By us, and by the peer with the better of its two scores."""
    null = np.isnan(scores.strength)
    theirs = [_passing(score, scores.peer_right, null, rate) for score in (scores.sde, scores.snr)]
    return _passing(scores.ours, scores.ours_right, null, rate), max(theirs, key=np.sum)


def _report(name: str, run: Run, folder: Path) -> None:
    scores = _measure(name, run, folder)
    planted = scores[np.isfinite(scores.strength)]
    title = f"{SAMPLES[name]}: per cent recovered, with {len(scores) - len(planted)} shuffled stars for the thresholds"
    table.heading(title, "Stars", "False alarms", "Planted", "Ours", "Peer", "Points more")

    def row(label: str, rate: str, ours: Bools, theirs: Bools) -> None:
        lead = 100 * (ours.astype(float) - theirs)
        error = lead.std() / np.sqrt(len(lead))
        shares = (f"{100 * each.mean():.0f}" for each in (ours, theirs))
        table.row(label, rate, len(ours), *shares, f"{lead.mean():.0f} ± {error:.0f}")

    for rate in _RATES:
        row("all", f"{rate:.0%}", *recovered(scores, rate))
    row("all", "any", planted.ours_right, planted.peer_right)
    if name == "k2":
        ours, theirs = recovered(scores, _RATES[0])
        groups = {"not tuned on": ~np.isin(planted.host, hosts.TUNED_ON)}
        for label, rows in (groups | {host: planted.host == host for host in dict.fromkeys(planted.host)}).items():
            if rows.any():
                row(label, f"{_RATES[0]:.0%}", ours[rows], theirs[rows])


def reporter(name: str) -> Callable[[Run, Path], None]:
    return partial(_report, name)


def plot(run: Run, folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, (name, title) in zip(figure.subplots(1, len(SAMPLES), sharey=True), SAMPLES.items(), strict=True):
        _report(name, run, folder)
        scores = _measure(name, run, folder)
        strength = scores.strength[np.isfinite(scores.strength)]
        counts = np.histogram(strength, _BINS)[0]
        labels = ("everest-native", "nPLD, wotan and TLS")
        for label, found in zip(labels, recovered(scores, _RATES[0]), strict=True):
            share = np.histogram(strength[found], _BINS)[0] / counts
            error = np.sqrt((share * (1 - share) + 0.25 / counts) / (counts + 1))  # Wilson's
            axes.errorbar(_BINS[:-1] + 0.5, 100 * share, 100 * error, fmt="o-", markersize=4, label=label)
        axes.set(title=f"{title}: {len(strength)} transits", xlabel="Planted snr", ylim=(0, 103))
    figure.axes[0].set_ylabel(f"Recovered at {100 * _RATES[0]:.0f} % false alarms (%)")
    figure.axes[0].legend(loc="lower right")
    figure.savefig(folder / "recovery.png", dpi=110)
