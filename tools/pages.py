"""MkDocs hooks. The site has the repository's layout, so one link works there and on a git host."""

from __future__ import annotations

import html
import importlib
import json
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
SOURCES = ("README.md", "CONTRIBUTING.md", "docs/**/*.*", "examples/*.*")
API = "docs/api.md"
MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def public_names() -> dict[str, list[str]]:
    """By module in the table of api.md. A name that two export is listed under the later one."""
    modules = re.findall(r"^\| `(.+?)` \|", (ROOT / API).read_text(encoding="utf-8"), re.MULTILINE)
    exported = {module: importlib.import_module(module).__all__ for module in modules}
    below = {name for module in modules[1:] for name in exported[module]}
    return exported | {modules[0]: [name for name in exported[modules[0]] if name not in below]}


def entry(module: str, name: str) -> str:
    """What has mkdocstrings document one name."""
    package = importlib.import_module(module)
    found = getattr(package, name)
    bases = {base.__name__ for base in getattr(found, "__mro__", ())[1:]}
    options = {
        # A public base shows its members once, for all its subclasses.
        "inherited_members": bases.isdisjoint(package.__all__),
        # backtrader takes the params out before `__init__`, whose signature would mislead.
        "merge_init_into_class": not hasattr(found, "params"),
    }
    return f"::: {module}.{name}\n    options: {json.dumps(options)}"


def on_config(config: MkDocsConfig) -> None:
    (section,) = (item["API reference"] for item in config.nav if "API reference" in item)
    section += [f"docs/api/{module}.md" for module in public_names()]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for file in [file for file in files if file.src_dir == config.docs_dir]:
        files.remove(file)
    for path in (path for pattern in SOURCES for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    for module, names in public_names().items():
        text = "\n\n".join([f"# {module}", *(entry(module, name) for name in names)])
        files.append(File.generated(config, f"docs/api/{module}.md", content=text))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == API:
        for module, names in public_names().items():
            links = ", ".join(f"[`{name}`](api/{module}.md#{module}.{name})" for name in names)
            markdown += f"\n## {module}\n\n{links}\n"
    return markdown


def on_post_page(output: str, page: Page, **_: object) -> None:
    if page.file.generated_by and (gap := re.search(r"\$[a-z_]+", output)):
        raise PluginError(f"{page.file.src_uri} shows {gap[0]}: a docstring was not filled in.")


def on_page_content(content: str, **_: object) -> str:
    """Mathematics becomes MathML, which browsers draw with no script."""

    def mathml(found: re.Match[str]) -> str:
        tag, latex = found.groups()
        # As a superscript, a prime is too small to see unless a font for mathematics is installed.
        latex = html.unescape(latex).replace("'", "\\text{\N{PRIME}}")
        drawn = convert(latex, display="block" if tag == "div" else "inline")
        return f'<{tag} class="arithmatex">{drawn}</{tag}>'

    return MATHS.sub(mathml, content)
