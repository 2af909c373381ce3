"""The share of a sine that survives the fit, against its period."""

import numpy as np
from matplotlib.axes import Axes

from .._base.errors import InputError
from .._model.response import amplitude_kept
from .._result.record import Record
from .figure import BLUE, GREY, RED

_PERIODS = 40  # over three decades; the response is smooth but for the roll's periods, which are added


def draw_response(axes: Axes, record: Record) -> None:
    star = record.photometry
    thruster, span = star.target.mission.thruster_period, star.time[-1] - star.time[0]
    periods = np.geomspace(2.5 * star.step, max(span / 2, 5 * star.step), _PERIODS)
    if thruster:
        periods = np.union1d(periods, thruster * np.outer([0.5, 1, 2], [0.97, 1, 1.03]))
        axes.axvline(thruster, color=GREY, linewidth=0.5, linestyle="--")
    axes.set(title="Amplitude kept of a weak sine", xlabel="Period (days)", xscale="log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axhline(1, color=GREY, linewidth=0.5)
    try:
        axes.plot(periods, amplitude_kept(record, periods, 1), color=BLUE, label="kept")
    except InputError:  # some of the original's files have a kernel that the core does not know
        axes.text(0.5, 0.3, "unknown", ha="center", color=GREY, transform=axes.transAxes)
    for signal in record.guard.signals if record.guard else ():
        if signal.is_wave:
            axes.plot(signal.period, signal.kept, "o", color=RED, markersize=3)
    axes.locator_params(axis="y", nbins=4)
