"""
Sparse text
===========

Find the words that tell the docstrings of NumPy, SciPy and scikit-learn apart.
"""

import inspect

import numpy as np
from scipy import linalg, signal, stats
from sklearn import ensemble, linear_model, metrics, preprocessing
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from sk_snspp import SNSPPLogisticRegression

LIBRARIES = {
    "NumPy": [np],
    "SciPy": [linalg, signal, stats],
    "scikit-learn": [ensemble, linear_model, metrics, preprocessing],
}
labelled = {
    inspect.getdoc(member): library
    for library, modules in LIBRARIES.items()
    for module in modules
    for name, member in vars(module).items()
    if callable(member) and not name.startswith("_") and member.__doc__
}
train, test, y_train, y_test = train_test_split(
    list(labelled), list(labelled.values()), random_state=0
)

vectorizer = TfidfVectorizer(
    ngram_range=(1, 2), token_pattern=r"[a-z]{3,}", sublinear_tf=True
)
model = SNSPPLogisticRegression(C=20)
pipeline = make_pipeline(vectorizer, model).fit(train, y_train)

terms = vectorizer.get_feature_names_out()
print(f"accuracy {pipeline.score(test, y_test):.3f}")
print(f"{model.coef_.any(axis=0).sum()} of {len(terms)} terms are used")
for library, coef in zip(model.classes_, model.coef_, strict=True):
    print(f"{library:>12}:", ", ".join(terms[np.argsort(-coef)[:6]]))
