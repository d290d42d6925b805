"""The examples in the docstrings, the manual and the README run, and print what they show."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import sk_snspp
from tests.support import make

ROOT = Path(__file__).parents[1]
PAGES = ["guide", "models", "penalty", "additive", "intervals", "inference", "step_sizes"]
PAGES += ["streams", "large_data", "migrating", "fitting"]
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


@pytest.mark.parametrize("page", PAGES)
def test_a_page_opens_with_code_and_all_its_code_runs(page):
    text = (ROOT / f"docs/{page}.rst").read_text()
    assert text.index(">>>") < 300
    check(text, page)


def test_the_formula_for_the_gap():
    X, y = make(sk_snspp.SNSPPLinearRegression)
    model = sk_snspp.SNSPPLinearRegression(alpha=0.1, fit_intercept=False, step_size=0.1, tol=0.05)
    w, n = model.set_params(random_state=0).fit(X, y).coef_, len(y)
    r = y - X @ w
    t = min(1, n * 0.1 / np.abs(X.T @ r).max())
    gap = r @ r / (2 * n) + 0.1 * np.abs(w).sum() - (2 * t * y @ r - t * t * r @ r) / (2 * n)
    assert gap > 1e-4
    assert model.dual_gap_ == pytest.approx(gap, rel=1e-6)


@pytest.mark.slow
def test_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found, text = {}, (ROOT / "README.rst").read_text()
    for code in re.findall(r"code-block:: python\n((?:\n|    .*\n)+)", text):
        exec(inspect.cleandoc(code), found)
    pyplot.close("all")
    passes = -found["search"].cv_results_["mean_test_score"]
    np.testing.assert_allclose(passes, [170, 60, 90], rtol=0.1)
    fits = found["classifier"], found["regressor"], found["search"].best_estimator_, found["model"]
    assert {fit.status_ for fit in fits} == {"converged"}
    assert (tmp_path / "titanic.png").exists()
