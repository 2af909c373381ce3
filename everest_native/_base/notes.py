"""The one owner of warnings.

Code at any depth calls `note`, and holds no list. The step that it belongs to has opened `taking_notes`, and
keeps what it hears with its result. The public call then issues them, once, with `warn`.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import EverestWarning

_open: ContextVar[list[str] | None] = ContextVar("notes", default=None)  # each thread has its own


def note(text: str) -> None:
    """Report a doubt. If nobody takes notes it is issued at once, so that none is ever lost."""
    notes = _open.get()
    if notes is None:
        warnings.warn(text, EverestWarning, stacklevel=2)
    else:
        notes.append(text)


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    """The doubts that this thread reports within the block. A block around this one does not hear them."""
    notes: list[str] = []
    token = _open.set(notes)
    try:
        yield notes
    finally:
        _open.reset(token)


def warn(notes: Iterable[str], label: str) -> None:
    """Issue the notes as warnings from the line that called our caller."""
    for text in notes:
        warnings.warn(f"{label}: {text}", EverestWarning, stacklevel=3)
