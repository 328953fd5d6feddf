import json

import pytest
from click.testing import CliRunner

from mcesr_bt.cli import main
from tests.markets import random_prices


class Command:
    def __call__(self, *args, status=0):
        result = CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, *args):
        return json.loads(self(*args, "--json").stdout)


@pytest.fixture
def command():
    return Command()


@pytest.fixture
def weekly():
    return random_prices(4, 110, freq="W-FRI", drift=0.004, risk=0.02).round(4)


@pytest.fixture
def weekly_file(weekly, tmp_path):
    weekly.to_csv(tmp_path / "weekly.csv", index_label="Date")
    return tmp_path / "weekly.csv"
