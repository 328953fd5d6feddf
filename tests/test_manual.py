"""The examples, and the code in the README and the docs, run offline as they stand."""

import json
import logging
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import nbformat
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

from mcesr_bt.cli import main
from tools.manual import NOTEBOOK, ROOT, TUTORIAL, notebook, with_outputs

README = ROOT / "README.md"
DOCS = sorted(ROOT.glob("docs/*.md"))
PAGES = [README, *(page for page in DOCS if page != TUTORIAL)]  # the tutorial has its own test


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """Code runs in this process, since imports would take longer than most of it does."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # workers start only where `jobs` asks for them
    log = logging.getLogger("mcesr_bt")
    level = log.level
    matplotlib.use("Agg")
    with matplotlib.rc_context():
        yield
    pyplot.close("all")
    log.setLevel(level)


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    found = re.findall(rf"(.*)\n+```{language}\n((?s:.*?))```", read(page))
    return [code for before, code in found if before != "<!-- not run -->"]


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mcesr-bt ")]


def run_command(args):
    result = CliRunner().invoke(main, args, catch_exceptions=False)
    assert result.exit_code == 0, f"{args}: {result.output}"
    return result.stdout


def by_name(paths):
    return [pytest.param(path, id=path.name) for path in paths]


@pytest.mark.parametrize("example", by_name(sorted(ROOT.glob("examples/*.py"))))
def test_an_example_runs_and_prints(example, capfd, monkeypatch):
    if "__main__" in read(example):  # it forks workers, which is unsafe among the tests' threads
        monkeypatch.setenv("PYTHONPATH", str(ROOT))
        subprocess.run([sys.executable, example], check=True, timeout=240)
    else:
        runpy.run_path(str(example))
    output = capfd.readouterr().out
    assert output.strip()
    assert not re.search(r"\bnan\b", output)


@pytest.mark.parametrize("page", by_name(page for page in PAGES if blocks(page, "python")))
def test_a_pages_python_runs_as_one_script(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path("page.py", run_name="__main__")


@pytest.mark.parametrize("page", by_name(page for page in PAGES if commands(page)))
def test_a_pages_commands_run(page):
    for args in commands(page):
        run_command(args)


def test_the_tutorial_shows_what_it_prints_and_draws(caplog):
    page = read(TUTORIAL)
    assert with_outputs(page) == page, "Run `make pictures`, and check the prose."
    assert [record.message for record in caplog.records if record.levelno >= logging.WARNING] == []
    shown = re.findall(r"\(images/(.+)\)", page)
    assert sorted(shown) == sorted(file.name for file in Path().glob("*.png"))
    assert len([run_command(args) for args in commands(TUTORIAL)]) == 5


def test_an_output_that_is_wrong_or_missing_is_replaced():
    code, output = "```python\nprint(1 + 1)\n```\n", "\n```text\n2\n```\n"
    assert with_outputs(code) == with_outputs(code + output.replace("2", "3")) == code + output


def test_the_notebook_is_valid_and_is_the_tutorial():
    saved = json.loads(read(NOTEBOOK))
    nbformat.validate(saved)
    assert saved == notebook(read(TUTORIAL)), "Run `make pictures`."
    code = ["".join(cell["source"]) for cell in saved["cells"] if cell["cell_type"] == "code"]
    assert code == [block.strip() for block in blocks(TUTORIAL, "python")]


def test_the_readme_shows_what_the_demo_prints():
    (shown,) = blocks(README, "text")
    printed = run_command(["backtest", "--config", str(ROOT / "examples/demo.toml")])
    assert set(map(str.strip, shown.splitlines())) <= set(map(str.strip, printed.splitlines()))


def test_the_readme_lists_every_page_and_the_examples_every_file():
    assert [page.name for page in DOCS if f"(docs/{page.name})" not in read(README)] == []
    index = ROOT / "examples/README.md"
    files = set(ROOT.glob("examples/[a-z]*.*")) - {index}
    assert [file.name for file in files if f"({file.name})" not in read(index)] == []
