"""Keeps the signals' shares kept true for a flux that was computed again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.native import core
from .._base.types import Floats
from .._result.guard import Signal
from .._result.record import Record
from .core_calls import call


@dataclass(frozen=True, eq=False)
class _Remeasured(Sequence[Signal]):
    """Signals that are measured when they are first read, since that takes about as long as `compute` itself."""

    earlier: Sequence[Signal]
    leaked: bool  # whether the fit had a leak to cure
    cured: bool  # whether this flux had one, at a masked or fitted transit
    arrays: dict[str, Any]  # the core's input
    flux: Floats

    @cached_property
    def _signals(self) -> tuple[Signal, ...]:
        wanted = [(*np.nan_to_num([signal.period, signal.time]), signal.amplitude) for signal in self.earlier]
        shares = call(core.shares_kept, self.arrays, self.flux, wanted)
        guarded = self.leaked or self.cured  # otherwise this flux is the unguarded one too
        return tuple(
            signal._replace(kept=kept, kept_unguarded=signal.kept_unguarded if guarded else kept)
            for signal, kept in zip(self.earlier, shares, strict=True)
        )

    def __len__(self) -> int:
        return len(self.earlier)

    def __getitem__(self, index: Any) -> Any:
        return self._signals[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._signals,)


def renew_shares(record: Record, arrays: dict[str, Any], cured: bool) -> None:
    """For the record's new flux, which the core made from `arrays`, and in which it `cured` a transit's leak or not."""
    guard = record.guard
    if guard is None or not guard.signals:
        return
    last = guard.signals
    earlier, leaked = (last.earlier, last.leaked) if isinstance(last, _Remeasured) else (last, record.leaked)
    record.guard = replace(guard, signals=_Remeasured(earlier, leaked, cured, arrays, record.flux.copy()))
