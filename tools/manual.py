"""Remakes what the manual shows of its own code: outputs, pictures and the tutorial's notebook."""

from __future__ import annotations

import contextlib
import io
import json
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

import mcesr_bt

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs/tutorial.md"
NOTEBOOK = ROOT / "examples/tutorial.ipynb"
IMAGES = ROOT / "docs/images"

# A block of Python, with the text and the picture that it makes.
STEP = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n.*?```\n)?(?P<picture>\n!\[[^\n]*\n)?", re.DOTALL
)


def with_outputs(page: str) -> str:
    """Run a page's Python in the current folder, and put what each block prints under it."""
    names: dict[str, Any] = {}

    def run(step: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(step["code"], names)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        output = f"\n```text\n{lines}```\n" if lines else ""
        return f"```python\n{step['code']}```\n{output}{step['picture'] or ''}"

    return STEP.sub(run, page)


def notebook(page: str) -> dict[str, Any]:
    """The same page as a notebook in examples/, which has not been run yet."""
    parts = STEP.split(page)
    del parts[2::3]  # the pictures, which leaves prose and code in turn
    cells = []
    for place, part in enumerate(parts):
        if place % 2:
            cell = {"cell_type": "code", "execution_count": None, "outputs": []}
        else:
            cell = {"cell_type": "markdown"}
            part = re.sub(r"\]\((?!http|\.\./|#)", "](../docs/", part)
        if source := part.strip().splitlines(keepends=True):
            cells.append({**cell, "id": f"cell-{place}", "metadata": {}, "source": source})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    return {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}


def draw_demo(file: str) -> None:
    """The README's picture: `make demo` as a chart."""
    flags = tomllib.loads((ROOT / "examples/demo.toml").read_text(encoding="utf-8"))
    keywords = {flag.replace("-", "_"): value for flag, value in flags.items()}
    results = mcesr_bt.compare(mcesr_bt.sample_prices(), **keywords)
    figure = Figure((8, 4), layout="constrained")
    ax = mcesr_bt.report.plot_values(results, ax=figure.subplots())
    ax.set_title("US technology stocks: long only, monthly, after costs", loc="left", pad=20)
    figure.savefig(file, dpi=120)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        page = with_outputs(TUTORIAL.read_text(encoding="utf-8"))
        draw_demo("values.png")
        for file in Path().glob("*.png"):
            with Image.open(file) as picture:  # a palette makes the file much smaller
                small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            small.save(IMAGES / file.name, optimize=True)
        os.chdir(ROOT)
    TUTORIAL.write_text(page, encoding="utf-8")
    NOTEBOOK.write_text(json.dumps(notebook(page), indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
