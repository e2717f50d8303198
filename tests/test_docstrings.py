"""The docstrings of the public names, from which the reference is made."""

import doctest
import inspect
import re
import shutil

import numpy as np
import pytest

import symbench as sb
from symbench.harness.plugins.loading import REGISTRIES


@pytest.mark.parametrize("name", sb.__all__)
def test_a_docstring_names_every_parameter_and_has_an_example(name):
    own = getattr(sb, name)
    text = inspect.getdoc(own)
    if inspect.isclass(own) and issubclass(own, Exception):
        assert own.__doc__
        return
    assert "\nExamples\n" in text
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?\n    ", text, re.M)
    assert set(inspect.signature(own).parameters) <= set(", ".join(entries).split(", "))
    if inspect.isfunction(own):
        assert "\nReturns\n" in text and "\nRaises\n" in text


@pytest.mark.long
def test_the_examples_give_what_they_show(demo, tmp_path, monkeypatch):
    shutil.copytree(demo.directory, tmp_path / "results" / "demo")
    monkeypatch.chdir(tmp_path)
    runner, parser = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), doctest.DocTestParser()
    for name in sb.__all__:
        text, names = inspect.getdoc(getattr(sb, name)), {"np": np, "sb": sb, "__name__": __name__}
        runner.run(parser.get_doctest(text, names, name, None, 0))
    for registry in REGISTRIES:
        registry.forget(__name__)
    assert (runner.failures, runner.tries > len(sb.__all__)) == (0, True)
