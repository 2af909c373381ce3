"""Writing a file so that it is either whole or not there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .errors import EverestError


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream to a hidden file, which takes the place of `path` once it is safely on disk."""
    final = Path(os.path.realpath(path))  # write through a link rather than replace it
    partial = final.parent / f".{final.name[:40]}.{secrets.token_hex(6)}.part"
    try:
        if final.exists() and not final.is_file():
            raise EverestError(f"{path}: this is a folder or a device. Give the name of a file")
        final.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, final)
    except OSError as error:
        raise EverestError(f"{path}: cannot write the file: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()
