"""What a campaign remembers in its output folder, so that any run can continue any other.

Workers write only into a scratch folder of their own run. The one process that holds the lock moves
their files into place, so neither a killed worker nor one that outlives its run can spoil a result.
"""

import fcntl
import hashlib
import json
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._base.errors import EverestError
from .._base.former_warnings import with_codes
from .._base.warnings import CodedWarning, warn

FOLDER = ".everest-campaign"
SUMMARY = "summary.csv"
CANDIDATES = "candidates.csv"
FIGURES = ("summary_cdpp.png", "summary_cadences.png", "summary_comparison.png")


def key(*parts: object) -> str:
    """A short name for plain values, the same in every process."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=16).hexdigest()


def stamp(path: Path) -> str | None:
    """Changes whenever the file may have. The change time catches tools that restore the other."""
    try:
        status = path.stat()
    except OSError:
        return None
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def digest(path: Path) -> str | None:
    """Changes only when the contents do. None if they cannot be read."""
    size = checksum = 0
    try:
        with path.open("rb") as stream:
            while chunk := stream.read(1 << 18):
                size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
    except OSError:
        return None
    return f"{size} {checksum:08x}"


@dataclass(frozen=True)
class Receipt:
    """How one light curve file came about."""

    digest: str | None  # of the file
    fit: str  # key of all that the flux depends on
    row: dict[str, Any]  # the star's figures for the summary
    plan: str = ""  # key of all that `fit` could depend on; it is known without opening a file
    basis: str = ""  # key of the CBVs in the file; empty if it has none
    stamp: str | None = None
    drawn: str | None = None  # the digest that the file had when its DVS was made
    compared: str = ""  # key of the other pipelines' files that `comparison` is from
    comparison: dict[str, Any] = field(default_factory=dict)
    searched: str = ""  # key of all that the next two depend on
    candidates: list[dict[str, Any]] = field(default_factory=list)
    search_warnings: list[CodedWarning] = field(default_factory=list)

    @property
    def warnings(self) -> list[CodedWarning]:
        """Those of the fit, the rotation, the comparison and the search."""
        own = [*self.row["warnings"], *self.row.get("rotation_warnings", [])]
        return with_codes([*own, *self.comparison.get("warnings", []), *self.search_warnings])


class State:
    """The output folder, while this process holds its lock."""

    def __init__(self, output: Path, scratch: Path) -> None:
        self.output, self.scratch = output, scratch
        self.folder = output / FOLDER
        self.with_summary = [SUMMARY, *FIGURES]  # the files that describe all the light curves

    def recall(self, topic: str) -> Any:
        """What was remembered, or None. To forget is always safe, since the work is then done again."""
        try:
            return json.loads((self.folder / f"{topic}.json").read_bytes(), object_hook=_from_json)
        except (FileNotFoundError, ValueError):
            return None

    def remember(self, topic: str, content: object) -> None:
        draft = self.scratch / "draft.json"
        draft.write_text(json.dumps(_for_json(content)))
        os.replace(draft, self.folder / f"{topic}.json")

    def receipt(self, name: str) -> Receipt | None:
        """That of the light curve file as it is now. None if it is missing, damaged or someone else's."""
        try:
            receipts = [Receipt(**fields) for fields in self.recall(_topic(name)) or ()]
        except TypeError:  # from a release with other fields
            return None
        now = stamp(self.output / name)
        if now is None or not receipts:
            return None
        if receipts[0].stamp == now:
            return receipts[0]
        found = digest(self.output / name)
        for receipt in receipts:
            if receipt.digest == found:
                receipt = replace(receipt, stamp=now)
                self.amend(name, receipt)
                return receipt
        return None

    def amend(self, name: str, *receipts: Receipt) -> None:
        self.remember(_topic(name), [vars(receipt) for receipt in receipts])

    def install(self, name: str, receipt: Receipt) -> None:
        """Move a worker's light curve into place. At every moment, the file there has its receipt."""
        old = self.receipt(name)
        if old:
            receipt = replace(receipt, drawn=old.drawn, candidates=old.candidates)  # or their files would be forgotten
        if old and old.digest == receipt.digest:
            (self.scratch / name).unlink()
        else:
            self.withdraw_summary()
            self.amend(name, replace(receipt, stamp=None), *filter(None, [old]))
            self.publish(name)
        self.amend(name, replace(receipt, stamp=stamp(self.output / name)))

    def publish(self, name: str) -> None:
        os.replace(self.scratch / name, self.output / name)

    def withdraw_summary(self) -> None:
        """Should this run stop early, an earlier run's summary must not pass for that of the files."""
        for name in self.with_summary:
            (self.output / name).unlink(missing_ok=True)


def _for_json(content: Any) -> Any:
    """JSON would take a warning for a plain string, and lose its code."""
    if isinstance(content, CodedWarning):
        return {"code": content.code, "warning": str(content)}
    if isinstance(content, dict):
        return {name: _for_json(item) for name, item in content.items()}
    return [*map(_for_json, content)] if isinstance(content, list | tuple) else content


def _from_json(fields: dict[str, Any]) -> Any:
    return CodedWarning(fields["code"], fields["warning"]) if fields.keys() == {"code", "warning"} else fields


def _topic(name: str) -> str:
    return f"stars/{key(name)}"


@contextmanager
def open_state(output: Path) -> Iterator[State]:
    """Take the output folder for one run, and clear away what killed runs left in it."""
    folder = output / FOLDER
    scratch = folder / "scratch" / secrets.token_hex(8)
    with ExitStack() as stack:
        try:
            for part in ("stars", "curves"):
                (folder / part).mkdir(parents=True, exist_ok=True)
            _lock(stack.enter_context((folder / "lock").open("ab")).fileno(), output)
            # Errors are expected here: a cluster's workers may still be writing for a run that has ended.
            shutil.rmtree(scratch.parent, ignore_errors=True)
            stack.callback(shutil.rmtree, scratch.parent, ignore_errors=True)
            scratch.mkdir(parents=True)
            yield State(output, scratch)
        except OSError as error:
            raise EverestError(
                f"{error.filename or output}: {error.strerror or error}. The output must be a folder that can be "
                "written and has room. Once it is, the same command continues"
            ) from error


def _lock(descriptor: int, output: Path) -> None:
    """The system drops this kind of lock when its holder ends, however that happens."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise EverestError(
            f"{output}: another campaign is writing to this folder. Wait for it to end, or choose another folder"
        ) from None
    except OSError as error:
        warn(
            "output_not_locked",
            f"{output} cannot be locked ({error.strerror}), so see that only one run at a time writes to it",
        )
