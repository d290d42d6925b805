"""The Student-t entries in the estimators' docstrings."""

from ..._estimators.docstrings import Entries

ENTRIES = Entries(
    objective=r"""With :math:`\nu` for `df` and :math:`\sigma` for `scale`, it minimises

.. math::
    \operatorname{mean}_i \log\left(1 + \frac{(x_i^\top w + c - y_i)^2}{\nu \sigma^2}\right)
    + \alpha P(w / \sigma) + \frac{2 \log \sigma}{\nu + 1}""",
    example="""
>>> from sklearn.datasets import load_diabetes
>>> from sk_snspp import {name}
>>> X, y = load_diabetes(return_X_y=True)
>>> y[:3] += 5000
>>> model = {name}(random_state=0)
>>> (model.fit(X, y).row_weights_ < 0.01).nonzero()[0].tolist()
[0, 1, 2]""",
    parameters="""
alpha : float or "auto", default="auto"
    The strength of the penalty. "auto" sets it from the shape of X and `df`, with no search. A
    number poses the problem on the columns as given; see `standardize`.
df : float or "auto", default=None
    The degrees of freedom; fewer resist more outliers. "auto" maximises the likelihood between
    0.5 and 100, and multiplies the penalty by ``5 / (df + 1)`` so that its weight stays the same.
    None means "auto", or 4 if the strength is given as numbers.
scale : float or "auto", default="auto"
    The scale of the noise. "auto" minimises the objective over it too, so that the fit does not
    depend on the unit of y.
trim : float, default=0.0
    The share of the rows, below a half, that may be arbitrarily wrong in X or in y. Those that are
    far from the best fit to the others get no weight. 0.25 is a good choice; Dask input is refused.
scoring : str or callable, default=None
    The held-out score to maximise; None means the Student-t log-likelihood. There an estimated
    df counts as at most 4, so that outliers in the held-out rows barely sway it.
""",
    attributes="""
scale_, df_ : float
    The scale and the degrees of freedom, given or estimated.
y_bounds_ : ndarray of shape (2,)
    The least and the greatest value of y, if at least 2% of the rows and five of them have it, and
    else infinite. Prediction intervals reach them.
row_weights_ : ndarray of shape (n_samples,) or None
    `row_weights` of the training rows: near 0 for outliers. None after a fit on Dask.
inlier_mask_ : ndarray of shape (n_samples,) or None
    The rows that were fitted, or None without `trim`.
""",
    has_gap=False,
)
