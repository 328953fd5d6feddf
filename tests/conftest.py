import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data. It is not part of the project."""
    folder = os.environ.get("MCESR_BT_DATA")
    if not folder:
        pytest.skip("MCESR_BT_DATA is unset: it names the folder of real market data")
    return Path(folder)
