"""The examples, and the code in the README and the docs, run offline as they stand."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from mcesr_bt.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    found = re.findall(rf"(.*)\n+```{language}\n((?s:.*?))```", page.read_text(encoding="utf-8"))
    return [code for before, code in found if before != "<!-- not run -->"]


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mcesr-bt ")]


def run_script(script, folder):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=env, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def by_name(paths):
    return [pytest.param(path, id=path.name) for path in paths]


@pytest.mark.parametrize("example", by_name(sorted(ROOT.glob("examples/*.py"))))
def test_an_example_runs_and_prints(example, tmp_path):
    output = run_script(example, tmp_path)
    assert output.strip()
    assert not re.search(r"\bnan\b", output)


@pytest.mark.parametrize("page", by_name(page for page in PAGES if blocks(page, "python")))
def test_a_pages_python_runs_as_one_script(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    run_script(script, tmp_path)


@pytest.mark.parametrize("page", by_name(page for page in PAGES if commands(page)))
def test_a_pages_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for args in commands(page):
        result = CliRunner().invoke(main, args, catch_exceptions=False)
        assert result.exit_code == 0, f"{args}: {result.output}"


def test_the_readme_shows_what_the_demo_prints():
    (shown,) = blocks(ROOT / "README.md", "text")
    printed = (
        CliRunner().invoke(main, ["backtest", "--config", str(ROOT / "examples/demo.toml")]).stdout
    )
    assert {line.strip() for line in shown.splitlines()} <= {
        line.strip() for line in printed.splitlines()
    }


@pytest.mark.parametrize("page", by_name(PAGES))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
