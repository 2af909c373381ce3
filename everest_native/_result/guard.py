"""What the safeguards did to a fit, and the signals that they found. Shapes are in cadences n and pixels p."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._base.types import Floats


class Signal(NamedTuple):
    """Waves and trains of dips have a `period`; dips and flares the `time` of the strongest. The rest is NaN."""

    amplitude: float  # a fraction of the flux; negative for dips
    period: float  # days
    time: float
    kept: float  # its size in the present `flux` over its size in `fraw`; NaN if that cannot be measured
    kept_unguarded: float  # the same in the paper's fit
    row: float  # where on the stamp its light falls, if not as the target's does
    column: float

    @property
    def is_wave(self) -> bool:
        return math.isnan(self.time)

    @property
    def refitted(self) -> bool:
        """Whether the safeguards changed its share kept."""
        return abs(self.kept - self.kept_unguarded) > 0

    def __str__(self) -> str:
        size = percent(abs(self.amplitude))
        if self.period > 0:
            return f"a {self.period:.3g}-day {'signal' if self.is_wave else 'dip'} of {size}"
        return f"a {'dip' if self.amplitude < 0 else 'flare'} of {size} (at time {self.time:.2f})"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.{2 if abs(fraction) < 0.995 else 4}g} %"


@dataclass(frozen=True)
class Guard:
    """everest::Safeguards, and what it was made for."""

    own_pixels: bool  # False: the safe fit, on the neighbours alone
    terms: Floats  # (n, k) the pixel fractions lose terms @ images
    images: Floats  # (k, p)
    waves: Floats  # (n) fractions of the flux that are not fitted; empty if there are none
    signals: Sequence[Signal] = ()
    positions: Floats | None = None  # (n, 2) POS_CORR, for a star without neighbours
    drift: Floats | None = None  # (n) e-/s that the pointing and focus of Kepler or TESS add, taken off before the fit
