"""The result of a search."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from .._base.errors import integer, naming
from .._base.former_warnings import with_codes
from .._base.tables import as_table
from .._base.types import PathLike
from .._base.warnings import CodedWarning, collecting_warnings, table_meta
from .._io.host import Host
from .._result.record import Record
from .._result.seasons import star_name
from .._search.candidate import Candidate
from .._search.options import Scope
from .._search.rows import COLUMNS, LATER_COLUMNS, as_row, unit_of
from .._search.vetting import Outcome, search_records

if TYPE_CHECKING:
    from astropy.table import Table

    from .._plots.figure import Pages


class Candidates(Sequence[Candidate]):
    """The signals that `search` found, strongest first, whatever their verdict. It may be empty.

    Attributes
    ----------
    warnings
        Every warning about the search itself: each a `str` with a `code`.

    Examples
    --------
    >>> found = star.search()
    >>> planets = [each for each in found if each.verdict == "planet candidate"]
    >>> path = found.report("report.pdf")
    """

    warnings: list[CodedWarning]

    def __init__(self, outcome: Outcome, warnings: list[CodedWarning]) -> None:
        self._outcome, self.warnings = outcome, warnings

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, warnings=with_codes(state["warnings"]))

    @overload
    def __getitem__(self, index: int) -> Candidate: ...
    @overload
    def __getitem__(self, index: slice) -> list[Candidate]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._outcome.candidates[index]

    def __len__(self) -> int:
        return len(self._outcome.candidates)

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self._outcome.candidates)

    def __repr__(self) -> str:
        count = f"{len(self)} signal{'s' * (len(self) != 1)}"
        return "\n  ".join([f"<Candidates of {self._outcome.name}: {count}>", *map(str, self)])

    def to_table(self) -> "Table":
        """The candidates as a table.

        Returns
        -------
        astropy.table.Table
            A row for each, with its attributes and each test's figure as `test_NAME`. What a single event or a test
            lacks is masked.
        """
        meta = {"target": self._outcome.name, "time_offset": self._outcome.time_offset, **table_meta(self.warnings)}
        rows = [as_row(candidate) for candidate in self]
        return as_table(COLUMNS | LATER_COLUMNS, rows, unit_of, meta)

    def periodogram(self, signal: int = 0) -> "Table":
        """The highest snr at each period, as the report shows it. A candidate's peak is its `snr`.

        Parameters
        ----------
        signal
            The candidate's place in this list. The signals that were found before it are taken out. With the length
            of the list, all are.

        Returns
        -------
        astropy.table.Table
            `period` in days and `snr`, in up to 2,000 bins that are even in the logarithm of the period.

        Examples
        --------
        >>> table = star.search().periodogram()
        >>> round(float(table["period"][table["snr"].argmax()]), 1)
        6.2
        """
        from astropy.table import Table

        findings = self._outcome.findings
        period, snr = findings.spectrum(integer("signal", signal, 0, len(self)))
        return Table({"period": period, "snr": snr}, units={"period": "d"}, meta={"target": self._outcome.name})

    @overload
    def report(self, path: PathLike) -> Path: ...
    @overload
    def report(self, path: None = None) -> "Pages": ...
    def report(self, path: PathLike | None = None) -> "Path | Pages":
        """Write a page for each candidate, or one of the light curve and periodogram if there is none.

        Parameters
        ----------
        path
            A PDF, or a PNG with the pages one below another.

        Returns
        -------
        pathlib.Path
            Where it was written. Without a path, the pages, which a notebook shows.
        """
        from .._plots.figure import save_or_show
        from .._plots.report import report_pages

        return save_or_show(lambda: report_pages(self._outcome), path)

    def _repr_html_(self) -> str:
        from .._pages.notebook import candidates_html

        return candidates_html(self._outcome, self.warnings)


def find_candidates(
    records: Sequence[Record], scope: Scope, threads: int, progress: bool | None, host: Host | None
) -> Candidates:
    label = records[0].photometry.label if len(records) == 1 else star_name(records)
    with naming(label), collecting_warnings() as warnings:
        return Candidates(search_records(records, scope, threads, progress, host), warnings)
