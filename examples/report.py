"""Compare the five strategies on the sample prices, then write a page, CSV files and a chart."""

from matplotlib.figure import Figure

import mcesr_bt
from mcesr_bt import report

costs = {"commission": 0.001, "slippage": 0.0005, "cash_rate": 0.01}
with report.recorded_log() as log:
    results = mcesr_bt.compare(mcesr_bt.sample_prices(), rf=0.05, rf_max=0.05, **costs)

print(results.report("report.html", log=log))
print(*report.write_csv(results, "results"), sep="\n")

figure = Figure((8, 4), layout="constrained")
ax = report.plot_values(results, ax=figure.subplots())
ax.set_title("Eight US technology stocks: long only, monthly, after costs", loc="left", pad=20)
figure.savefig("values.png", dpi=120)
print("values.png")
