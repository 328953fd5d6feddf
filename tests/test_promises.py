"""A program written against a release keeps working."""

from pathlib import Path

import pytest

from tests.public_surface import surface

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=[path.stem for path in RELEASES])
def test_every_released_name_param_default_and_flag_remains(release):
    promised = set(release.read_text(encoding="utf-8").splitlines())
    assert "mcesr_bt.strategies.MCESRStrategy.p.rf_max=None" in promised
    assert sorted(promised - set(surface(inherited=True))) == []
