import pytest


@pytest.fixture
def file(tmp_path):
    """Writes a text to a file, and returns the file's name."""

    def file(text):
        (tmp_path / "table").write_text(text)
        return str(tmp_path / "table")

    return file
