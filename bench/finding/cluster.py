"""The 77 cutouts of a young cluster as a campaign, with the TIC's values as hosts. No planet is known in them."""

import warnings
from collections import Counter
from pathlib import Path

from astropy.table import Table
from scoring import data, table
from scoring.run import Run

import everest_native as everest


def report(run: Run, folder: Path) -> None:
    warnings.simplefilter("ignore", everest.EverestWarning)
    output, options = folder / f"cluster-{run.model}", {"model": run.model, "workers": run.workers, "search": True}
    summary = everest.campaign(data.cutouts()[0].parent, output, hosts=data.cluster_hosts(), **options)
    found = Table.read(output / "candidates.csv")
    table.heading(f"Signals that pass, {run.model}", "File", "Verdict", "Period", "t0", "Depth, ppm", "snr")
    for row in found:
        if row["verdict"] in ("planet candidate", "single event"):
            period = f"{row['period']:.4f}" if row["period"] else ""
            figures = f"{row['t0']:.2f}", f"{1e6 * row['depth']:,.0f}", f"{row['snr']:.1f}"
            table.row(row["file"], row["verdict"], period, *figures)
    codes = [str(each).split() for each in summary["warning_codes"]]
    print("\nVerdicts:", dict(Counter(map(str, found["verdict"]))))
    print(f"{sum(map(bool, codes))} stars warn:", dict(Counter(code for each in codes for code in each).most_common()))
