"""Every public name has a docstring that lists its params, an example that runs, and real types."""

import ast
import doctest
import importlib
import inspect
import re
import sys
from functools import cached_property
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PACKAGES = [
    ".".join(("mcesr_bt", *path.parent.relative_to(top).parts))
    for top, folder in ((ROOT / "mcesr_bt", "."), (ROOT, "strategies"), (ROOT, "analyzers"))
    for path in sorted((top / folder).rglob("__init__.py"))
]
PUBLIC = {
    f"{found.__module__}.{name}": found
    for package in map(importlib.import_module, PACKAGES)
    for name in getattr(package, "__all__", ())
    if inspect.isfunction(found := getattr(package, name)) or inspect.isclass(found)
}
each_public_name = pytest.mark.parametrize("public", PUBLIC.values(), ids=list(PUBLIC))


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("mcesr_bt")


def other_bases(cls):
    return [base for base in cls.__mro__ if not is_ours(base)]


def methods(public):
    """The functions behind a class's public methods and properties, where we wrote them."""
    found = {}
    for name in dir(public) if inspect.isclass(public) else ():
        member = inspect.getattr_static(public, name, None)
        if isinstance(member, cached_property):
            member = member.func
        member = getattr(member, "fget", getattr(member, "__func__", member))
        if not name.startswith("_") and inspect.isfunction(member) and is_ours(member):
            found[name] = member
    return found


def signature(public):
    """Of a function, or of a class's constructor. Backtrader's metaclass hides the latter."""
    if inspect.isfunction(public) or issubclass(public, tuple):
        return inspect.signature(public)
    if not is_ours(public.__init__) or (
        issubclass(public, Exception) and "__init__" not in vars(public)
    ):
        return inspect.Signature()
    return inspect.signature(public.__init__.__get__(object()))


def params(public):
    """The named params of the signature, and the backtrader params that we declare."""

    def backtrader_params(cls):
        return set(cls.params._getkeys()) if hasattr(getattr(cls, "params", ()), "_getkeys") else ()

    named = signature(public).parameters.values()
    names = {p.name for p in named if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    if inspect.isclass(public):
        names |= set(backtrader_params(public)).difference(
            *map(backtrader_params, other_bases(public))
        )
    return names


def documented_params(public):
    """The names that head an entry, as in "start, end" or "cash : float"."""
    sections = re.split(r"^(.+)\n-{3,}\n", inspect.cleandoc(public.__doc__ or ""), flags=re.M)
    return {
        name
        for title, text in zip(sections[1::2], sections[2::2], strict=True)
        if title in ("Parameters", "Other Parameters", "Attributes")
        for heading in re.findall(r"^(\w+(?:, \w+)*)(?: :.*)?$", text, flags=re.M)
        for name in heading.split(", ")
    }


def is_bare_any(annotation):
    """`Any`, alone or in a union. `dict[str, Any]` says something, and passes."""

    def members(node):
        if isinstance(node, ast.BinOp):
            return [*members(node.left), *members(node.right)]
        return [ast.unparse(node).removeprefix("typing.")]

    text = getattr(annotation, "__forward_arg__", annotation)
    text = text if isinstance(text, str) else inspect.formatannotation(text)
    return "Any" in members(ast.parse(text, mode="eval").body)


def test_the_names_of_every_package_are_found():
    names = {public.__name__ for public in PUBLIC.values()}
    assert {"gmv", "MCESRStrategy", "Performance", "plot_values", "LiveFeed", "Gateway"} <= names


@each_public_name
def test_the_docstring_lists_every_param(public):
    assert public.__doc__
    assert sorted(params(public) - documented_params(public)) == []


@each_public_name
def test_methods_have_docstrings(public):
    """An override of a library's method, such as `next`, is documented by that library."""
    lacking = [
        name
        for name in methods(public)
        if not inspect.getdoc(getattr(public, name))
        and not any(hasattr(base, name) for base in other_bases(public))
    ]
    assert lacking == []


@each_public_name
def test_no_signature_has_a_bare_any(public):
    signatures = {name: inspect.signature(method) for name, method in methods(public).items()}
    vague = [
        f"{owner}: {name}"
        for owner, found in ({public.__name__: signature(public)} | signatures).items()
        for name, annotation in [
            *((p.name, p.annotation) for p in found.parameters.values()),
            ("return", found.return_annotation),
        ]
        if is_bare_any(annotation)
    ]
    assert vague == []


@each_public_name
def test_the_examples_pass(public, tmp_path, monkeypatch, request):
    if public.__module__.startswith("mcesr_bt.live.alpaca"):
        request.getfixturevalue("stand_in")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    names, parser = vars(sys.modules[public.__module__]), doctest.DocTestParser()
    own, *of_methods = (
        parser.get_doctest(owner.__doc__ or "", names, owner.__qualname__, None, 0)
        for owner in (public, *methods(public).values())
    )
    if not own.examples and not (inspect.isclass(public) and issubclass(public, Exception)):
        pytest.fail("The docstring has no example.")
    runner, failures = doctest.DocTestRunner(verbose=False), []
    for examples in (own, *of_methods):
        runner.run(examples, out=failures.append)
    pyplot.close("all")
    assert not failures, "".join(failures)
