"""Sphinx settings."""

import sk_snspp

project = "sk_snspp"
author = "The sk_snspp developers"
copyright = "2026, the sk_snspp developers"
release = sk_snspp.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
html_theme = "furo"
default_role = "literal"
exclude_patterns = ["_build"]
templates_path = ["_templates"]
numpydoc_show_class_members = False
# scikit-learn's own methods refer to pages of its manual.
autodoc_default_options = {
    "exclude-members": "get_metadata_routing, set_fit_request, set_score_request, set_callbacks"
}
