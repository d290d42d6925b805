"""Effects with standard errors, intervals and p-values, as a table or a whole summary."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any

from ._engine.kernels.numbers import Array
from ._inference import report
from ._inference.analysis import Analysis, analyze
from ._inference.wald import Wald
from ._inputs.table import Table

__all__ = ["Summary", "coef_table", "summary"]


def coef_table(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    offset: Any = None,
    clusters: Any = None,
    method: str = "auto",
    robust: bool | None = None,
    level: float = 0.95,
    random_state: Any = None,
) -> Any:
    """Tabulate a model's coefficients, beside estimates without shrinkage and their uncertainty.

    :doc:`/inference` says what each method assumes.

    Parameters
    ----------
    model : estimator of this package, or a Pipeline that ends in one
        If it is not fitted, a copy is. Its transformers may not look at y.
    X, y, sample_weight, offset
        The training data, in memory. The model's `weight_type` says what the weights mean.
    clusters : array-like of shape (n_samples,) or (n_samples, 2), default=None
        A label per row, such as a patient's; or two columns of them, such as firm and year. Rows
        that share a label may be dependent. None means that all are independent.
    method : {"auto", "full", "debiased", "split"}, default="auto"
        "full" fits all columns without a penalty. "debiased" estimates each beside the few that
        explain y or itself. "split" selects on half of the rows and estimates on the other half, 40
        times. The last two give p-values that hold for all features at once. "auto" takes the first
        of the three that the rows allow.
    robust : bool, default=None
        Whether to use the sandwich, which allows any variance of y, or the model's own errors.
        None means the sandwich, except for a classifier without `clusters`, `class_weight` or
        relative weights.
    level : float, default=0.95
        The coverage of each interval.
    random_state : int, RandomState or Generator, default=None
        Seeds the folds and the splits.

    Returns
    -------
    pandas.DataFrame
        By feature, after any ``"intercept"``; for several classes by class too, each against the
        first. `coef` is the model's own, and `standardized` that times the column's standard
        deviation. `estimate`, `std_error`, `lower`, `upper`, `p_value` and `df` are the method's,
        which ``attrs["method"]`` names; they are NaN for aliased and excluded columns. A full
        fit's interval is ``estimate +- t(df) * std_error``, and `df` is infinite for the normal
        law. Under a log or logit link, `ratio`, `ratio_lower` and `ratio_upper` are exponentials.
        The odds are those of ``attrs["classes"]`` against ``attrs["reference_class"]``.

    See Also
    --------
    summary : The same, with joint tests, the covariance and measures of fit.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import SNSPPLinearRegression
    >>> from sk_snspp.inference import coef_table
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> table = coef_table(SNSPPLinearRegression().fit(X, y), X, y)
    >>> table.loc["bmi", ["lower", "upper"]].round(1).tolist()
    [4.2, 7.0]
    """
    given = Table(X, y, sample_weight, offset)
    return analyze(model, given, clusters, method, robust, level, random_state).coefs


class Summary:
    """What :func:`summary` returns. It prints as tables, in a terminal or a notebook.

    All but `coefs` describe the full fit without a penalty. The other methods have no such fit, so
    after them the others raise a ``ValueError``. A summary holds the training rows.

    Attributes
    ----------
    coefs : pandas.DataFrame
        That of :func:`coef_table`.
    terms : pandas.DataFrame
        By label of the model's `feature_groups`, or else by column: Wald's `statistic` for all of
        its coefficients being zero, their number `df`, and the `p_value` of an F test with
        `denominator_df`. That is infinite for the chi-squared test.
    covariance : pandas.DataFrame
        That of the estimates, in the order of `coefs`.
    deviance, null_deviance : float
        As in R's ``glm``: of the fit, and of one with only the intercept and the offset. For
        Student-t they are minus twice the log-likelihood.
    aic : float
        As in R. It is NaN for a Tweedie power below 2, and for a Poisson y that holds neither
        counts nor rates with their exposures as weights.
    dispersion : float
        Pearson's statistic over the residual degrees of freedom; 1 for a classifier, and the
        squared scale for Student-t.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import SNSPPLinearRegression
    >>> from sk_snspp.inference import summary
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> found = summary(SNSPPLinearRegression(), X, y)
    >>> round(found.aic), found.mean_interval(X[:1]).round().tolist()
    (4796, [[192.0, 220.0]])
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self.coefs = analysis, analysis.coefs

    def _wald(self, wanted: str) -> Wald:
        if self._analysis.wald is None:
            raise ValueError(
                f"method={self.coefs.attrs['method']!r} gives no {wanted}, since it has no single "
                "fit. Use method='full', if need be on fewer columns that were chosen without y."
            )
        return self._analysis.wald

    @cached_property
    def terms(self) -> Any:
        return report.terms(self._analysis, self._wald("terms"))

    @cached_property
    def covariance(self) -> Any:
        return report.covariance(self._analysis, self._wald("covariance"))

    @property
    def deviance(self) -> float:
        return self._wald("deviance").fit.deviance

    @cached_property
    def null_deviance(self) -> float:
        return report.null_deviance(self._analysis, self._wald("null_deviance"))

    @property
    def aic(self) -> float:
        return report.aic(self._wald("aic"))

    @property
    def dispersion(self) -> float:
        return report.dispersion(self._wald("dispersion"))

    def contrast(self, weights: Mapping[Any, float]) -> Any:
        """Estimate and test a weighted sum of the coefficients.

        Parameters
        ----------
        weights : dict
            A factor by name in `coefs`, such as ``{"town[south]": 1, "town[east]": -1}``. With
            several classes a name is a pair of class and feature.

        Returns
        -------
        pandas.Series
            `estimate`, `std_error`, `lower`, `upper`, `p_value`, `df` and any ratios.
        """
        return report.contrast(self._analysis, self._wald("contrast"), weights)

    def mean_interval(self, X: Any, *, offset: Any = None) -> Array:
        """Return intervals for the mean of y, at the summary's `level`.

        They are for the probability of the second of two classes, and for Student-t's centre. They
        surround the unpenalised fit's predictions, not the model's, and leave out the noise of y.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The rows, as the model or its pipeline takes them.
        offset : array-like of shape (n_samples,), default=None
            Added to the linear predictor. It must be given if it was in the fit.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and the upper ends.
        """
        given = Table(X, offset=offset)
        return report.mean_interval(self._analysis, self._wald("mean_interval"), given)

    def _contents(self) -> tuple[list[str], list[Any]]:
        lines, tables = report.heading(self._analysis), [report.shown(self.coefs)]
        if self._analysis.wald is None:
            n_rest = len(self.coefs) - len(tables[0])
            lines.append(f"Not shown, with larger p-values: {n_rest} of {len(self.coefs)} rows")
            return lines, tables if len(tables[0]) else []
        lines.append(
            f"Deviance {self.deviance:.6g}, null deviance {self.null_deviance:.6g}, "
            f"AIC {self.aic:.6g}, dispersion {self.dispersion:.4g}"
        )
        # A test of one coefficient only repeats its row of the first table.
        joint = self.terms[self.terms["df"] > 1]
        return lines, [*tables, joint] if len(joint) else tables

    def __repr__(self) -> str:
        return report.as_text(*self._contents())

    def _repr_html_(self) -> str:
        return report.as_html(*self._contents())


def summary(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    offset: Any = None,
    clusters: Any = None,
    method: str = "auto",
    robust: bool | None = None,
    level: float = 0.95,
    random_state: Any = None,
) -> Summary:
    """Report on a model: its coefficients, joint tests, covariance and measures of fit.

    Parameters
    ----------
    model, X, y, sample_weight, offset, clusters, method, robust, level, random_state
        As in :func:`coef_table`.

    Returns
    -------
    Summary
        The report.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import SNSPPLinearRegression
    >>> from sk_snspp.inference import summary
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> serum = dict.fromkeys(["s1", "s2", "s3", "s4", "s5", "s6"], "serum")
    >>> model = SNSPPLinearRegression(feature_groups=serum).fit(X, y)
    >>> terms = summary(model, X, y).terms
    >>> terms.index[terms.p_value < 0.01].tolist()
    ['sex', 'bmi', 'bp', 'serum']
    """
    given = Table(X, y, sample_weight, offset)
    # A copy keeps the summary true if the model, or a step of its pipeline, is fitted again.
    return Summary(analyze(deepcopy(model), given, clusters, method, robust, level, random_state))
