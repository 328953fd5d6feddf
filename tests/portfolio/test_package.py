import subprocess
import sys
from pathlib import Path


def test_the_portfolios_load_no_backtrader():
    script = (
        "import sys; from mcesr_bt.portfolio import mcesr; mcesr([1, 2], [[1, 0], [0, 1]]);"
        "assert not {'backtrader', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
