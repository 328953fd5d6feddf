import doctest
import subprocess
import sys
from pathlib import Path

import pytest

from mcesr_bt.portfolio import estimates, portfolios


def test_the_portfolios_load_no_backtrader():
    script = (
        "import sys; from mcesr_bt.portfolio import mcesr; mcesr([1, 2], [[1, 0], [0, 1]]);"
        "assert not {'backtrader', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize("module", [estimates, portfolios])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
