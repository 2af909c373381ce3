import pytest

from everest_native._plots import figure


@pytest.fixture(autouse=True)
def blank_reports(monkeypatch):
    """Drawing takes most of a small run's time, and the tests of campaigns and plots look at the reports."""
    blank = [figure.new_figure(1, 1)]
    monkeypatch.setattr("everest_native._plots.report.report_pages", lambda *_: blank)
    monkeypatch.setattr("everest_native._plots.planets.planet_pages", lambda *_: blank)
