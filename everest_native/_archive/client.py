"""HTTP with timeouts, retries and progress. Every request of the package is made here."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

from .._base.errors import EverestError, InputError, import_extra
from .._base.limits import MOST_BYTES
from .._version import __version__

T = TypeVar("T")
Chunks = Iterator[bytes]

_ATTEMPTS = 5
_BACKOFF = 1.0  # urllib3's factor: waits of 0, 2, 4 and 8 s
_LONGEST_WAIT = 60.0  # s; a server that asks for more is given up on
_CONNECT_TIMEOUT = 5.0  # s
_SLOWEST = 1000.0  # bytes/s; a trickle never trips the socket's timeout
_PASSING = (408, 429, 500, 502, 503, 504)
_STRIKES = 3  # requests in a row that a service may fail before it is left alone


class UnavailableError(EverestError):
    """A service gave no usable answer. It may do so later."""


class NotFoundError(UnavailableError):
    """The server says that there is no such thing."""


@dataclass(frozen=True)
class Service:
    name: str
    variable: str  # the environment variable that overrides `default`
    default: str
    most_bytes: int = 2**28  # of one reply

    @property
    def address(self) -> str:
        address = os.environ.get(self.variable, "").strip() or self.default
        try:
            parts = urlsplit(address)
            if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                return address.rstrip("/")
        except ValueError as error:
            raise InputError(f"{self.variable} is {address!r}, which is not an address: {error}") from None
        raise InputError(f"{self.variable} is {address!r}, but must be an address such as {self.default}")


FILES = Service("the archive", "EVEREST_ARCHIVE_URL", "https://archive.stsci.edu", MOST_BYTES)
K2_SEARCH = Service("the K2 data search", FILES.variable, FILES.default)
SURVEY = Service("the sky survey", FILES.variable, FILES.default)
PORTAL = Service("the MAST portal", "EVEREST_MAST_URL", "https://mast.stsci.edu")
VIZIER = Service("VizieR", "EVEREST_VIZIER_URL", "https://vizier.cds.unistra.fr")


def _timeout() -> float:
    text = os.environ.get("EVEREST_TIMEOUT", "").strip() or "60"
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= 86400:
        raise InputError(f"EVEREST_TIMEOUT is {text!r}, but must be a number of seconds above 0, up to 86400")
    return seconds


def _root_cause(error: BaseException) -> str:
    """The system's own words, which requests and urllib3 wrap three deep."""
    while inner := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        error = inner
    return str(getattr(error, "strerror", None) or error)


class Client:
    """Serves one call of the user's, and remembers which servers are not worth waiting for again."""

    def __init__(self, progress: bool | None = None) -> None:
        self.timeout = _timeout()
        self.hide_bars = None if progress is None else not progress  # None: tqdm looks for a terminal
        self._addresses = {service: service.address for service in (FILES, K2_SEARCH, SURVEY, PORTAL, VIZIER)}
        self._answered: set[str] = set()
        self._unreachable: dict[str, str] = {}  # by address, the message
        self._strikes: Counter[Service] = Counter()

    def request(
        self,
        service: Service,
        path: str,
        read: Callable[[Chunks], T],
        *,
        query: Mapping[str, Any] | None = None,
        form: Mapping[str, str] | str | None = None,
        label: str | None = None,
    ) -> T:
        """What `read` makes of the reply. If it raises ValueError, the reply is damaged and is asked for again.

        `form` makes the request a POST, and `label` gives it a progress bar.
        """
        requests, urllib3 = (import_extra(name, "archive") for name in ("requests", "urllib3"))
        address = self._addresses[service]
        where = f"{service.name} at {urlsplit(address).netloc.rpartition('@')[2]}"
        if address in self._unreachable:
            raise UnavailableError(self._unreachable[address])
        if self._strikes[service] >= _STRIKES:
            raise UnavailableError(f"{where} keeps failing. Try again later")
        headers = {"User-Agent": f"everest-native/{__version__}", "Accept-Encoding": "identity"}
        timeouts = (min(_CONNECT_TIMEOUT, self.timeout), self.timeout)
        # Given to requests, Retry would not see a body that is cut off or damaged. So it only keeps the time.
        retry = urllib3.Retry(total=_ATTEMPTS, backoff_factor=_BACKOFF)
        while True:
            asked, refused = 0.0, False
            try:
                with requests.request(
                    "GET" if form is None else "POST", address + path,
                    params=query, data=form, headers=headers, timeout=timeouts, stream=True,
                ) as response:  # fmt: skip
                    self._answered.add(address)
                    if response.status_code == 200:
                        result = read(self._chunks(response, service, label))
                        self._strikes[service] = 0
                        return result
                    fault = f"HTTP {response.status_code} {response.reason}"
                    if response.status_code in (404, 410):
                        raise NotFoundError(f"{where} has no {path} ({fault})")
                    if response.status_code not in _PASSING:
                        break
                    asked = retry.get_retry_after(response.raw) or 0.0
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                fault = _root_cause(error)
                refused = bool(error.args) and isinstance(error.args[0], urllib3.exceptions.MaxRetryError)
            except ValueError as error:
                fault = f"a bad reply: {str(error).split('. ')[0][:200]}"  # without the advice meant for a user's file
            retry = retry.increment()
            if refused and (address not in self._answered or len(retry.history) == _ATTEMPTS):
                self._unreachable[address] = f"{where} cannot be reached ({fault}). Check the network connection"
                raise UnavailableError(self._unreachable[address])
            if asked > _LONGEST_WAIT:
                self._strikes[service] = _STRIKES
                raise UnavailableError(f"{where} is busy ({fault}). Try again in {asked:.0f} s, as it asks")
            if len(retry.history) == _ATTEMPTS:
                fault = f"{_ATTEMPTS} attempts, the last with {fault}"
                break
            self.wait(max(asked, retry.get_backoff_time()))
        self._strikes[service] += 1
        raise UnavailableError(f"{where} failed ({fault}). Try again later")

    @staticmethod
    def wait(seconds: float) -> None:
        """Give a passing fault the time to pass."""
        time.sleep(seconds)

    def _chunks(self, response: Any, service: Service, label: str | None) -> Chunks:
        from tqdm import tqdm

        start, size = time.monotonic(), 0
        with tqdm(
            desc=label, total=response.raw.length_remaining, unit="B", unit_scale=True, leave=False,
            disable=self.hide_bars if label else True,
        ) as bar:  # fmt: skip
            while chunk := response.raw.read1(1 << 18, decode_content=True):
                size += len(chunk)
                if size > service.most_bytes:
                    raise ValueError(f"it is longer than {service.most_bytes:,} bytes")
                if time.monotonic() - start > self.timeout + size / _SLOWEST:
                    raise ValueError(f"it timed out, at under {_SLOWEST:.0f} bytes/s")
                bar.update(len(chunk))
                yield chunk
