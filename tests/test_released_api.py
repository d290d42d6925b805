"""The public names, arguments and defaults of every release, which later ones must keep.

stored/api_VERSION.json is never rewritten. `python -m tests.test_released_api` adds one.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator

import sk_snspp
from tests.support import METHODS

STORED = Path(__file__).parent / "stored"
MODULES = ["sk_snspp", "sk_snspp.stability", "sk_snspp.plotting", "sk_snspp.datasets"]
MODULES += ["sk_snspp.inference"]
RELEASED = [
    pytest.param(name, entry, id=f"{file.stem}-{name}")
    for file in sorted(STORED.glob("api_*.json"))
    for name, entry in json.loads(file.read_text()).items()
]
# Defaults that gave wrong results; the released value still has its meaning when it is given.
CORRECTED = {
    "sk_snspp.stability.step_size_study": {"batch_sizes": "keyword None", "rtol": "keyword None"},
    "sk_snspp.stability.NO_CONVERGENCE": {"value": "-60000.0"},
    "sk_snspp.SNSPPLogisticRegressionCV": {"eps": "keyword 'auto'"},
    "sk_snspp.SNSPPStudentTRegressorCV": {"eps": "keyword 'auto'"},
}
# The same, for every estimator that had the argument with this default.
CORRECTED_EVERYWHERE = {
    ("max_iter", "keyword 1000"): "keyword 'auto'",
    ("standardize", "keyword False"): "keyword 'auto'",
    ("alpha", "keyword 0.01"): "keyword 'auto'",
    ("df", "keyword 4.0"): "keyword None",
}
CORRECTED |= {f"sk_snspp.{m}LogisticRegression": {"alpha": "keyword 'auto'"} for m in METHODS}


def describe(member):
    """Return a callable's arguments, with the place of those that may be given by position."""
    if not callable(member):
        return {"value": repr(member)}
    return {
        name: f"{place if 'POSITIONAL' in argument.kind.name else 'keyword'} "
        f"{'required' if argument.default is argument.empty else repr(argument.default)}"
        for place, (name, argument) in enumerate(inspect.signature(member).parameters.items())
    }


def public_api():
    api = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            api[path] = describe(member)
            for method in dir(member) if inspect.isclass(member) else ():
                inherited = hasattr(BaseEstimator, method) or method.startswith(("_", "set_"))
                if not inherited and callable(getattr(member, method)):
                    api[f"{path}.{method}"] = describe(getattr(member, method))
    return api


CURRENT = public_api()


@pytest.mark.parametrize(("name", "released"), RELEASED)
def test_a_released_call_keeps_its_meaning(name, released):
    current, released = CURRENT[name], released | CORRECTED.get(name, {})
    released = {key: CORRECTED_EVERYWHERE.get((key, old), old) for key, old in released.items()}
    # A required argument may gain a default.
    for argument, description in released.items():
        assert current[argument].startswith(description.removesuffix("required")), argument
        assert description.endswith("required") or current[argument] == description, argument
    assert not any(current[new].endswith("required") for new in current.keys() - released.keys())


if __name__ == "__main__":
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(v)}" for name, v in CURRENT.items())
    with (STORED / f"api_{sk_snspp.__version__}.json").open("x") as file:
        file.write(f"{{\n{lines}\n}}\n")
