"""A month of a simulated K2 star, with any signal."""

import pytest

import everest_native as everest
from everest_native._sim import Field, Star, write_field


@pytest.fixture(scope="module")
def observe(request, tmp_path_factory):
    """observe(signal, *companions) is de-trended with three neighbours, in the module's FIELD."""
    folder, field = tmp_path_factory.mktemp("search"), getattr(request.module, "FIELD", Field(seed=5, cadences=1200))
    guides = write_field(folder, field, [Star(201000011 + i, 11.8 + i / 4) for i in range(3)])

    def star(signal=None, *companions, **options):
        (path,) = write_field(folder, field, [Star(201000001, 12.5, signal, companions=companions)])
        return everest.detrend(path, neighbors=guides, threads=1, **options)

    return star
