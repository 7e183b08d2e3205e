import pytest

from streamclean._files import source


@pytest.fixture
def write(tmp_path):
    def write(data, name="data"):
        path = tmp_path / name
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return write


@pytest.fixture(params=[source.CHUNK_BYTES, 7], ids=["whole", "in pieces"])
def chunks(request, monkeypatch):
    """Run the test again with a chunk boundary inside nearly every cell, line end and letter."""
    monkeypatch.setattr(source, "CHUNK_BYTES", request.param)
