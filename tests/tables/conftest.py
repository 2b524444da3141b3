import pytest


@pytest.fixture
def file(tmp_path):
    """Writes a table, and returns its path."""

    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write
