import pytest

from gaopt._core.domain import FitRequest
from gaopt._fluids.tables.read import read_fluid_data


@pytest.fixture
def read_files(tmp_path):
    """Return a function that writes a text, or a mapping from file names to texts, and reads the files."""

    def read_files(texts, components, reader=read_fluid_data, **arguments):
        texts = {"data.csv": texts} if isinstance(texts, str) else texts
        for name, text in texts.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return reader(FitRequest([tmp_path / name for name in texts], components=components, **arguments))

    return read_files
