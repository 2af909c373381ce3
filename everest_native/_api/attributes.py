"""The attributes of an `Everest` that live in its record."""

import copy
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats, Ints
from .._base.warnings import CodedWarning
from .._result.masks import as_rows, on_all_rows
from .._result.record import Record

T = TypeVar("T")
OUTDATED = CodedWarning(
    "flux_outdated",
    "the flux is outdated: masks or parameters were changed after it was computed. Call compute()",
)


class _Owner(Protocol):
    """What these attributes need of an `Everest`."""

    _record: Record

    def _warn_if_outdated(self) -> None: ...


class Stored(Generic[T]):
    """A result is handed out as a copy, so that arithmetic in place cannot change the star. A setting is not."""

    def __init__(self, doc: str, *, settable: bool = False) -> None:
        self.__doc__ = doc
        self._settable = settable

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, star: _Owner | None, owner: type) -> T:
        if star is None:
            return self  # type: ignore[return-value]
        value: T = getattr(star._record, self._name)
        return value if self._settable else copy.copy(value)

    def __set__(self, star: _Owner, value: T) -> None:
        if not self._settable:
            raise AttributeError(f"{self._name} is a result and cannot be set. Work on a variable of your own")
        setattr(star._record, self._name, value)


class Flux(Stored[Floats]):
    """It warns if it is read between an edit and `compute`."""

    def __get__(self, star: _Owner | None, owner: type) -> Floats:
        if star is not None:
            star._warn_if_outdated()
        return super().__get__(star, owner)


class Mask(Stored[Ints]):
    """Row numbers, which may also be given as True or False for each row, or for each of lightkurve's `tpf.time`."""

    def __init__(self, doc: str) -> None:
        super().__init__(doc, settable=True)

    def __set__(self, star: _Owner, value: ArrayLike) -> None:
        record, time = star._record, star._record.photometry.time
        rows = as_rows(self._name, on_all_rows(value, record.photometry.shown, time), len(time))
        super().__set__(star, rows)
        if self._name == "transitmask":
            masked = np.isin(np.arange(len(time)), rows)
            record.planets = [planet for planet in record.planets if masked[planet.covers(time)].all()]
