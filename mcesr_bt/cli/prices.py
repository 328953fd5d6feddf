"""`mcesr-bt prices`: the price table as it was read."""

from __future__ import annotations

import json
import math

import click

from mcesr_bt.cli.inputs import PriceSource, price_input
from mcesr_bt.errors import printable


@click.command()
@price_input
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of CSV.")
def prices(source: PriceSource, as_json: bool) -> None:
    """Print the price table as it was read, as CSV.

    FILE is a CSV, text or Parquet file, a workbook, a gz or zip archive, or a folder of them.
    With no FILE and no --tickers, the sample prices are printed.
    """
    from mcesr_bt.data.export import to_csv

    table = source.load()
    if not source.files:
        click.echo(printable(table.attrs["source"]) + ".", err=True)
    if not as_json:
        # As bytes, so that the names survive a console whose code page lacks their letters.
        click.echo(
            to_csv(table.rename(columns=printable)).encode(errors="backslashreplace"), nl=False
        )
        return
    result = {
        "source": table.attrs["source"],
        "dates": list(table.index.strftime("%Y-%m-%d")),
        "prices": {
            name: [None if math.isnan(price) else price for price in column]
            for name, column in table.items()
        },
    }
    click.echo(json.dumps(result))
