"""The logistic entries in the estimators' docstrings."""

from ..._estimators.docstrings import Entries

ENTRIES = Entries(
    objective=r"""It minimises, in the multinomial form if there are more than two classes,

.. math:: \operatorname{mean}_i \log(1 + e^{-y_i (x_i^\top w + c)}) + \alpha P(w)""",
    example="""
>>> from sklearn.datasets import load_breast_cancer
>>> from sk_snspp import {name}
>>> X, y = load_breast_cancer(return_X_y=True)
>>> model = {name}(random_state=0)
>>> model.fit(X[::2], y[::2]).status_
'converged'
>>> bool(model.score(X[1::2], y[1::2]) > 0.93)
True""",
    parameters="""
alpha : float or "auto", default="auto"
    The strength of the penalty. "auto", or None, leaves it to `C`, and without that sets it from
    the shape of X and the noise in y. A number poses the problem on the columns as given; see
    `standardize`. **It is on the mean loss, as in glmnet.** The `alpha` of scikit-learn's
    ``LogisticRegression`` is on the sum; for that model pass ``C=1 / alpha``.
C : float, default=None
    scikit-learn's inverse strength: ``alpha = 1 / (C * sum of weights)``.
alphas : int or array-like, default=None
    The strengths to try, or how many to space evenly, on a log scale, down from the least
    that makes all penalised coefficients zero. None means 50. **They are on the mean loss, as in
    glmnet.** Those of scikit-learn's ``LogisticRegressionCV`` are on the sum; for its grid pass
    ``Cs=1 / alphas``.
Cs : int or array-like, default=None
    Instead of `alphas`, the values of `C` to try, or how many to space from 1e-4 to 1e4.
scoring : str or callable, default=None
    The held-out score to maximise; None means minus the log loss, with the classes' weights.
class_weight : dict or "balanced", default=None
    Factors on the sample weights, by class, as in scikit-learn.
""",
    attributes="""
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients, in the precision of X. Those that are zero are exactly zero.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts; those of a multinomial model sum to zero.
classes_ : ndarray of shape (n_classes,)
    The sorted labels of y. A class without weight gets probability zero.
n_iter_ : ndarray of shape (1,)
    The number of iterations.
[cv] C_, Cs_ : float, ndarray of shape (n_l1_ratios, n_alphas)
    `alpha_` and `alphas_` as values of `C`.
""",
)
