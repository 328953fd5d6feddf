"""A chart as an image inside the page."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from mcesr_bt.errors import McesrError
from mcesr_bt.report.charts import style
from mcesr_bt.report.charts.history import Accounts, plot_drawdowns
from mcesr_bt.report.charts.weights import height_for, plot_weights
from mcesr_bt.report.pages.layout import Chart

WIDTH, HEIGHT = 5.5, 3.6  # inches: half a wide screen, and still readable on a phone
FRONTIER_HEIGHT = 4.4  # with its long legend
LOOK: dict[str, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "path.simplify_threshold": 0.3,
    "svg.fonttype": "none",  # the browser has fonts for names in any script
    "svg.hashsalt": "mcesr-bt",  # the same result makes the same page
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), style.INK),
}


def chart(
    title: str,
    caption: str,
    plot: Callable[..., Any],
    *args: Any,
    height: float = HEIGHT,
    **keywords: Any,
) -> Chart:
    """Call `plot` without pyplot or the user's style. Its error becomes the chart's caption."""
    image = io.StringIO()
    with matplotlib.style.context(["default", LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure = Figure((WIDTH, height), layout="constrained")
        try:
            plot(*args, ax=figure.subplots(), **keywords)
        except McesrError as error:
            return Chart(title, f"Not drawn. {error}")
        figure.savefig(image, format="svg", dpi=170, metadata={"Date": None})
    # Rounding the coordinates from six decimals to two saves a third of the size.
    svg = re.sub(r'<path d="[^"]*"', _rounded, image.getvalue())
    address = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
    return Chart(title, caption, address)


def drawdowns_chart(accounts: Accounts) -> Chart:
    return chart("Drawdowns", "The fall from the highest value so far.", plot_drawdowns, accounts)


def weights_chart(title: str, weights: pd.DataFrame, until: Any) -> Chart:
    height = height_for(weights.shape[1], HEIGHT - 0.4)
    return chart(title, "", plot_weights, weights, until=until, height=height)


def _rounded(path: re.Match[str]) -> str:
    return re.sub(r"(\.\d\d)\d+", r"\1", path[0]).replace(" \n", "")
