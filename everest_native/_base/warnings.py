"""The one owner of warnings.

Code at any depth calls `warn`, and holds no list. The step that it belongs to has opened `collecting_warnings`, and
keeps them with its result. The public call then issues them, once, with `issue`.

Programs tell warnings apart by `code`, never by text. docs/warnings.md lists every code, which a test checks.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .errors import EverestWarning


class CodedWarning(str):
    """The text of a warning. Its `code` names the kind, and stays the same from one release to the next."""

    code: str

    def __new__(cls, code: str, text: str) -> "CodedWarning":
        self = super().__new__(cls, text)
        self.code = code
        return self

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def __setstate__(self, state: dict[str, str]) -> None:
        vars(self).update(state)
        if "astropy.table" in sys.modules:  # it may have come from another process in a table's meta
            _write_as_plain_yaml()

    def about(self, label: object) -> "CodedWarning":
        """The same warning, with the name of its file or star in front."""
        return CodedWarning(self.code, f"{label}: {self}")


_open: ContextVar[list[CodedWarning] | None] = ContextVar("warnings", default=None)  # each thread has its own


def warn(code: str, text: str) -> None:
    """Report a warning. If nobody collects them it is issued at once, so that none is ever lost."""
    pass_on([CodedWarning(code, text)])


def pass_on(found: Iterable[CodedWarning]) -> None:
    """Report warnings that were made or collected earlier."""
    collected = _open.get()
    if collected is None:
        issue(found, stacklevel=4)
    else:
        collected.extend(found)


@contextmanager
def collecting_warnings() -> Iterator[list[CodedWarning]]:
    """The warnings that this thread reports within the block. A block around this one does not get them."""
    collected: list[CodedWarning] = []
    token = _open.set(collected)
    try:
        yield collected
    finally:
        _open.reset(token)


def issue(found: Iterable[CodedWarning], label: str | None = None, stacklevel: int = 3) -> None:
    """Issue each as an `EverestWarning`, by default from the line that called our caller."""
    for each in found:
        warning = EverestWarning(str(each) if label is None else f"{label}: {each}")
        warning.code = each.code
        warnings.warn(warning, stacklevel=stacklevel)


def table_meta(found: Sequence[CodedWarning]) -> dict[str, Any]:
    """For an astropy table. A file holds the warnings as plain strings, so their codes are listed too."""
    _write_as_plain_yaml()
    return {"warnings": list(found), "codes": [each.code for each in found]}


def _write_as_plain_yaml() -> None:
    """ECSV's header is YAML, whose writer refuses a subclass of `str` that it does not know."""
    from astropy.io.misc.yaml import AstropyDumper

    AstropyDumper.add_representer(CodedWarning, lambda dumper, each: dumper.represent_str(str(each)))
