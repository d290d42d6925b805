"""Sphinx settings."""

from sphinx_gallery.sorting import ExplicitOrder

import sk_snspp

project = "sk_snspp"
author = "The sk_snspp developers"
copyright = "2026, the sk_snspp developers"
release = sk_snspp.__version__
ROUTED = [
    "fit",
    "partial_fit",
    "score",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
]
EXAMPLES = ["quick_start", "path_with_cv", "outliers", "claims", "groups", "sparse_text"]
EXAMPLES += ["convergence", "step_size_study", "step_size_search"]

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.extlinks",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
extlinks = {
    "doi": ("https://doi.org/%s", "doi:%s"),
    "arxiv": ("https://arxiv.org/abs/%s", "arXiv:%s"),
}
html_theme = "furo"
default_role = "literal"
exclude_patterns = ["_build"]
templates_path = ["_templates"]
numpydoc_show_class_members = False
# The docstrings give the types in words.
autodoc_typehints = "none"
# scikit-learn's own methods refer to pages of its manual.
autodoc_default_options = {
    "exclude-members": ", ".join(
        ["get_metadata_routing", "set_callbacks", *(f"set_{name}_request" for name in ROUTED)]
    )
}
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    # A cluster's workers cannot start from within Sphinx, so that example is shown but not run.
    "filename_pattern": r"^(?!.*dask_cluster)",
    "within_subsection_order": ExplicitOrder([*(f"{name}.py" for name in EXAMPLES), "*"]),
    "download_all_examples": False,
    "write_computation_times": False,
}
