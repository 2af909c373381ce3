"""Writing a file so that it is either whole or not there."""

import os
import platform
import re
import secrets
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .errors import EverestError

_PARTIAL = re.compile(r"\..{1,40}\.(?:([0-9a-f]{8})-)?[0-9a-f]{12}\.part", re.DOTALL)  # release 0.1.2 named no machine
_ABANDONED = 86400.0  # s without a write


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream to a hidden file, which takes the place of `path` once it is safely on disk."""
    final = Path(os.path.realpath(path))  # write through a link rather than replace it
    try:
        if final.exists() and not final.is_file():
            raise EverestError(f"{path}: this is a folder or a device. Give the name of a file")
        final.parent.mkdir(parents=True, exist_ok=True)
        _sweep(final.parent)
        with _claimed(final) as partial:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(partial, final)
    except OSError as error:
        raise EverestError(f"{path}: cannot write the file: {error.strerror or error}") from None


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


def _lock(stream: IO[bytes], wait: bool) -> bool:
    """False where there are no locks. The system drops this kind when its holder ends, however that happens."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


@contextmanager
def _claimed(final: Path) -> Iterator[Path]:
    """A new hidden file beside `final`, locked so that no sweep takes it, and gone afterwards."""
    while True:
        partial = final.parent / f".{final.name[:40]}.{_machine()}-{secrets.token_hex(6)}.part"
        try:
            with partial.open("xb") as holder:
                if not _lock(holder, wait=True):
                    holder.close()  # Windows renames no open file
                if partial.exists():  # else a sweep came between its making and its lock
                    yield partial
                    return
        finally:
            with suppress(OSError):
                partial.unlink()


def _sweep(folder: Path) -> None:
    """Remove the hidden files of writers that were killed.

    A shared file system may not show another machine's locks, so those files must also be old.
    """
    with suppress(OSError):  # a folder may be writable and not readable
        for name in os.listdir(folder):
            if name.endswith(".part") and (match := _PARTIAL.fullmatch(name)):
                with suppress(OSError), (folder / name).open("r+b") as stream:
                    dead = _lock(stream, wait=False) and match[1] == _machine()
                    if dead or time.time() - os.fstat(stream.fileno()).st_mtime > _ABANDONED:
                        (folder / name).unlink()
