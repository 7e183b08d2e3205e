import pytest

from streamclean._histogram import counting
from tests.engines.lakes import Lake


@pytest.fixture(params=["polars", "duckdb"])
def lake(request, tmp_path):
    """tests/cluster runs the same tests on Spark."""
    with Lake(request.param, tmp_path).closing() as made:
        yield made


@pytest.fixture
def small_bounds(monkeypatch):
    """A few thousand rows then take every way that millions do."""
    monkeypatch.setattr(counting, "_HEAD_ROWS", 300)
    monkeypatch.setattr(counting, "_CELLS_BEFORE_BINS", 1_000)
    monkeypatch.setattr(counting, "_SAMPLE_CELLS", 500)
    monkeypatch.setattr("streamclean._engines.Source._batch_rows", lambda self: 700)
