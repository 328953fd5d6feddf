import logging

import pytest

from mcesr_bt.data import read_prices


@pytest.fixture
def save(tmp_path):
    def save(content, name="file.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def read(save, caplog):
    """Read a text as file.csv, and give {asset: {day: price}} without the missing prices."""
    caplog.set_level(logging.INFO, "mcesr_bt")

    def read(content, **options):
        is_text = isinstance(content, (str, bytes))
        table = read_prices(save(content) if is_text else content, **options)
        return {
            name: {f"{day:%Y-%m-%d}": price for day, price in column.dropna().items()}
            for name, column in table.items()
        }

    return read
