"""Weights, clusters and trimmed rows mean in the table what they meant in the fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSSVD, PLSRegression
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_snspp.inference import coef_table, summary
from tests.inference.tables import COLUMNS, INFERRED, LINEAR, POISSON, L, T
from tests.support import SEARCHES, each, make


def figures(found, X):
    measures = [found.deviance, found.null_deviance, found.aic, found.dispersion]
    parts = found.coefs[[*COLUMNS, "df"]], found.terms, found.covariance, found.mean_interval(X)
    return np.concatenate([measures, *map(np.ravel, parts)])


@each(INFERRED)
@pytest.mark.parametrize("errors", ["model", "sandwich", "clusters"])
def test_frequencies_give_the_figures_of_their_copies(cls, errors):
    X, y = make(cls, 60, 3)
    counts, labels = np.arange(60) % 7, np.arange(60) // 4
    model = cls(alpha=0.01, weight_type="frequency", feature_groups=[0, 1, 1]).set_params(
        **{"df": "auto"} if cls is T and errors != "model" else {}
    )

    def found(rows, weights):
        clusters = labels[rows] if errors == "clusters" else None
        data = model, X[rows], y[rows], weights
        return figures(summary(*data, clusters=clusters, robust=errors != "model"), X[:3])

    expected = found(np.arange(60).repeat(counts), None)
    assert_allclose(found(np.arange(60), counts), expected, rtol=1e-3 if cls is T else 1e-8)


def test_frequencies_with_class_weights_and_several_classes():
    X, y = make(L, 90, 2, n_classes=3)
    counts, model = 1 + np.arange(90) % 4, L(class_weight="balanced", weight_type="frequency")
    expected = coef_table(model, X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(coef_table(model, X, y, counts)[COLUMNS], expected[COLUMNS])


@each(INFERRED)
def test_the_unit_of_relative_weights_means_nothing(cls):
    X, y = make(cls, 200, 3)
    weights, model = 1 + np.arange(200) % 5, cls(alpha=0.01, weight_type="relative")
    tables = [coef_table(model, X, y, unit * weights)[COLUMNS] for unit in (1e-3, 1, 1000)]
    assert_allclose(tables[0], tables[1], rtol=1e-4)
    assert_allclose(tables[2], tables[1], rtol=1e-4)


@pytest.mark.parametrize(("cls", "reading"), [(L, "frequency"), (LINEAR, "relative")])
def test_undeclared_whole_weights_warn_where_the_reading_matters(cls, reading):
    X, y = make(cls, 200, 3)
    weights = 20 + np.arange(200) % 5
    with pytest.warns(UserWarning, match="weight_type='frequency' or weight_type='relative'"):
        table = coef_table(cls(alpha=0.01), X, y, weights)
    expected = coef_table(cls(alpha=0.01, weight_type=reading), X, y, weights)
    assert_allclose(table[COLUMNS], expected[COLUMNS])


def test_a_likelihood_that_counts_sampling_weights_is_warned_of():
    X, y = make(L, 200, 3)
    with pytest.warns(UserWarning, match="Pass robust=True"):
        coef_table(L(), X, y, np.linspace(50, 100, 200), robust=False)


@each([L, SEARCHES[2]])
def test_the_weights_of_the_fit_cannot_be_left_out(cls):
    X, y = make(cls, 200, 3)
    model = pickle.loads(pickle.dumps(cls().fit(X, y, np.arange(200) % 2)))
    with pytest.raises(ValueError, match="fitted with sample_weight"):
        coef_table(model, X, y)
    assert coef_table(model.fit(X, y), X, y).p_value.notna().all()


def test_trimmed_rows_are_left_out_once_and_only_in_their_order():
    X, y = make(T, 150, 3)
    X[:15], y[:15] = X[:15] + 6, -20
    model = T(trim=0.2, random_state=0).fit(X, y)
    kept = model.inlier_mask_
    assert not kept[:15].any()
    assert_allclose(coef_table(model, X, y)[COLUMNS], coef_table(T(), X[kept], y[kept])[COLUMNS])
    with pytest.raises(ValueError, match="in their order"):
        coef_table(model, X[::-1], y[::-1])


@pytest.mark.parametrize("kind", [PLSRegression, PLSSVD])
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_frozen_step_that_saw_y_is_refused(kind, is_nested):
    X, y = make(LINEAR, 60, 20)
    step = make_pipeline(StandardScaler(), kind(1)) if is_nested else kind(1)
    model = make_pipeline(FrozenEstimator(step.fit(X, y)), LINEAR())
    with pytest.raises(ValueError, match="has seen y"):
        coef_table(model, X, y)
    model = make_pipeline(FrozenEstimator(StandardScaler().fit(X)), LINEAR())
    assert coef_table(model, X, y, method="full").p_value.notna().all()


def test_clusters_of_one_row_are_no_clusters():
    X, y = make(L, 300, 2, n_classes=3)
    expected = coef_table(L(), X, y, robust=True)
    assert_allclose(coef_table(L(), X, y, clusters=np.arange(300)[::-1]), expected, rtol=1e-3)


def test_a_clusters_own_level_has_no_error_but_the_slope_within_has():
    X, y = make(LINEAR, 120, 1)
    clusters = np.arange(120) % 8
    with pytest.warns(UserWarning, match="no standard error for column 1:"):
        coef_table(LINEAR(), np.c_[np.arange(120) // 8, clusters == 0], y, clusters=clusters)
    table = coef_table(LINEAR(), np.c_[X, np.eye(8)[clusters, 1:]], y, clusters=clusters)
    X, y = (v - v.reshape(15, 8).mean(axis=0)[clusters] for v in (X[:, 0], y))
    within = coef_table(LINEAR(fit_intercept=False), X[:, None], y, clusters=clusters)
    assert_allclose(table[[*COLUMNS, "df"]].dropna(), within[[*COLUMNS, "df"]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": np.arange(59)}, "a label for each of 60 rows"),
        ({"clusters": np.zeros(60)}, "at least two labels"),
        ({"clusters": [None, *"ab" * 29, "a"]}, "missing labels"),
        ({"clusters": np.arange(60), "robust": False}, "cannot allow for clusters"),
        ({"clusters": np.arange(60) % 3, "method": "split"}, "at least 4 of them"),
    ],
)
def test_bad_clusters(options, message):
    with pytest.raises(ValueError, match=message):
        coef_table(POISSON(), *make(POISSON, 60, 2), **options)
