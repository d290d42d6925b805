"""`benchmarks.data` stores what it fetches in the form that it reads; downloads are stand-ins."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets
from sklearn.utils import Bunch

from benchmarks import data


def fetch_openml(*, data_id, as_frame, return_X_y):
    """OpenML gives labels as strings, and training and test rows together."""
    name = {number: name for name, number in data.OPENML.items()}[data_id]
    n_rows, labels = {
        "mnist": (30, list("0123456789")),
        "madelon": (2600, ["1", "2"]),
        "arcene": (200, ["1", "2"]),
        "a9a": (48842, ["-1", "1"]),
    }[name]
    X = np.arange(2 * n_rows).reshape(-1, 2) % 7
    return sparse.csr_matrix(X) if name == "a9a" else X, np.resize(labels, n_rows).astype(object)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    posts = Bunch(
        data=["fast disk", "fast car"], target=np.array([0, 1]), target_names=["comp.sys", "rec"]
    )
    monkeypatch.setenv("SK_SNSPP_DATA", str(tmp_path / "new"))
    monkeypatch.setattr(datasets, "fetch_openml", fetch_openml)
    monkeypatch.setattr(datasets, "fetch_covtype", lambda **_: (np.eye(3), np.array([1, 2, 7])))
    monkeypatch.setattr(datasets, "fetch_20newsgroups", lambda **_: posts)
    return tmp_path / "new"


@pytest.mark.parametrize(
    ("name", "shape", "labels", "is_sparse"),
    [
        ("mnist", (30, 2), range(10), False),
        ("madelon", (2000, 2), [-1, 1], False),
        ("arcene", (200, 2), [-1, 1], False),
        ("a9a", (32561, 2), [-1, 1], True),
        ("covtype", (3, 3), [1, 2, 7], False),
        ("news20_bigram", (2, 5), [1, -1], True),
    ],
)
def test_a_fetched_set_is_read_back(folder, name, shape, labels, is_sparse):
    data.main()
    X, y = data.read(name)
    assert (X.shape, X.dtype, sparse.issparse(X)) == (shape, float, is_sparse)
    np.testing.assert_array_equal(y, np.resize(labels, len(y)))


def test_a_set_that_is_there_is_kept(folder):
    data.write("covtype", np.ones((1, 1)), np.ones(1))
    data.main()
    assert data.read("covtype")[0].shape == (1, 1)


def test_an_interrupted_write_leaves_no_set(folder, monkeypatch):
    def interrupted(file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez_compressed", interrupted)
    with pytest.raises(KeyboardInterrupt):
        data.main()
    assert not list(folder.glob("*.npz"))


def test_a_missing_set_is_named(folder):
    with pytest.raises(FileNotFoundError, match=r"w8a.*benchmarks\.rst"):
        data.read("w8a")


def test_a_suite_leaves_out_the_sets_that_are_not_fetched_until_they_are_there(folder, capsys):
    data.write("leukemia", np.ones((1, 1)), np.ones(1))
    names = ["wine:l1", "w8a:l2", "leukemia:l1", "california", "mnist"]
    assert data.available(names) == ["wine:l1", "leukemia:l1", "mnist"]
    assert capsys.readouterr().out.count("left out") == 2
