"""The examples in the docstrings, the guide and the README run, and print what they show."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import sk_snspp

ROOT = Path(__file__).parents[1]
MODULES = sk_snspp, sk_snspp.stability, sk_snspp.plotting, sk_snspp.datasets, sk_snspp.inference
PUBLIC = {
    name: getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}


def check(text, name):
    test = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner().run(test, out=report.append)
    pyplot.close("all")
    assert attempted
    assert not failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_works(name):
    text = inspect.getdoc(PUBLIC[name])
    assert "\nExamples\n--------\n" in text
    check(text, name)


def test_the_guide():
    check((ROOT / "docs/guide.rst").read_text(), "guide")


def test_the_page_on_additive_models():
    check((ROOT / "docs/additive.rst").read_text(), "additive")


def test_the_readme():
    (code,) = re.findall(
        r"code-block:: python\n((?:\n|    .*\n)+)", (ROOT / "README.rst").read_text()
    )
    found = {}
    exec(inspect.cleandoc(code), found)
    assert found["classifier"].status_ == found["regressor"].status_ == "converged"
