"""When matplotlib is loaded, and what is left of its state. Each needs a fresh process."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def python(code, folder):
    env = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "MPLBACKEND")}
    env["PYTHONPATH"] = str(ROOT)
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


LOADING = """
import sys
import mcesr_bt
from mcesr_bt import report
from mcesr_bt.cli import main

main("backtest --strategy gmv --rebalance once --to 2000 --out csv".split(), standalone_mode=False)
result = mcesr_bt.backtest(mcesr_bt.sample_prices().loc[:"1999"], rebalance="once")
result._repr_html_()
assert "matplotlib" not in sys.modules

import matplotlib
matplotlib.use("pdf")
before = dict.copy(matplotlib.rcParams)
result.report("out.html")
assert "matplotlib.pyplot" not in sys.modules

ax = report.plot_values(result)
from matplotlib import pyplot
assert pyplot.gca() is ax and len(pyplot.get_fignums()) == 1
assert matplotlib.get_backend() == "pdf"
assert dict.copy(matplotlib.rcParams) == before
assert all(callable(getattr(report, name)) for name in report.__all__)
"""

CEREBRO = """
import backtrader as bt
import backtrader.plot
import matplotlib

matplotlib.use("Agg")

import mcesr_bt
from mcesr_bt import analyzers, strategies
from tests.markets import ragged_prices, random_prices

for prices in (random_prices(2, 60), ragged_prices(3, 4, 120)):
    cerebro = bt.Cerebro()
    cerebro.broker.setcash(1e6)
    mcesr_bt.add_prices(cerebro, prices)
    cerebro.addstrategy(strategies.MCESRStrategy, lookback=20, frequency="daily")
    for name in analyzers.__all__:
        cerebro.addanalyzer(getattr(analyzers, name))
    cerebro.run()
    ((figure,),) = cerebro.plot(iplot=False)
    figure.savefig("plot.png")
    ends = [end for ax in figure.axes for line in ax.lines for end in line.get_ydata()[-1:]]
    assert cerebro.broker.getvalue() != 1e6 and cerebro.broker.getvalue() in ends
    assert prices["A"].dropna().iloc[-1] in ends
    matplotlib.pyplot.close(figure)
"""


def test_only_a_chart_loads_matplotlib_and_it_changes_no_setting(tmp_path):
    python(LOADING, tmp_path)


def test_cerebro_plots_our_strategies_and_feeds_without_a_screen(tmp_path):
    python(CEREBRO, tmp_path)
