"""What a Student-t fit warns of, in words that follow the estimator's name."""

COLLAPSED = (
    "has no optimum: the scale collapsed to zero, because the model fits too many rows exactly. "
    "Give a fixed scale, or raise df or alpha."
)
INTERPOLATES = (
    "nearly interpolates: it spends {used:.0f} degrees of freedom on {n:.0f} rows, so it absorbs "
    "outliers{narrow}. {remedy}."
)
TOO_NARROW = ", scale_ is too small and its intervals are too narrow"
SKEWED = (
    "finds {share:.0%} of the rows far out on one side, so y looks skewed, and the fit takes its "
    "tail for outliers. Transform y, as by a logarithm in TransformedTargetRegressor, or use "
    "SNSPPTweedieRegressor if y is not negative."
)
PILED = "is the wrong model for this y: {ties}, its least, and the rest is a long tail. {remedy}."
FOR_PILES = "Use SNSPPPoissonRegressor for counts, or SNSPPTweedieRegressor for amounts"
BREAKS_DOWN = (
    "finds {share:.0%} of the rows far from the rest, but df={df:g} resists only {limit:.0%}. "
    "Use df='auto', or a lower df."
)
SET_ASIDE = (
    "found {share:.0%} of the rows far from the rest, more than the default df resists, and fitted "
    "the others alone. inlier_mask_ marks those; use df='auto' to model all rows."
)
TIES = "{share:.0%} of y is the one value {mode:g}"
COLLAPSED_ON_TIES = "has no optimum: the scale collapsed to zero, because {ties}. {remedy}."
DF_STAYS_HIGH = (
    "finds {share:.0%} of the rows far from the rest, but cannot lower df below {df:.3g} to resist "
    "them{because}. {remedy}."
)
CLINGS_TO_TIES = (
    "fits little but the tied values: {ties}, which is nearly too much for df={df:g}. {remedy}."
)
