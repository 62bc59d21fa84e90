import pytest

from copulastream.readers import layout, text


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes to a file and gives its path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(params=["one block", "many blocks"])
def any_blocks(request, monkeypatch):
    """Runs a test again with blocks so small that they cut through lines, cells and characters."""
    if request.param == "many blocks":
        monkeypatch.setattr(text, "BLOCK_BYTES", 97)
        monkeypatch.setattr(layout, "SAMPLE_LINES", 8)
