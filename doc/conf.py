"""Sphinx's settings."""

import skcausalbounds

project = "skcausalbounds"
release = skcausalbounds.__version__
copyright = "2026, the skcausalbounds developers"

extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_theme = "furo"
html_title = project

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

# The manual's code runs in a scratch folder. The docstrings' examples run with the tests.
doctest_test_doctest_blocks = ""
doctest_global_setup = """
import os, tempfile
scratch, home = tempfile.TemporaryDirectory(), os.getcwd()
os.chdir(scratch.name)
"""
doctest_global_cleanup = "os.chdir(home); scratch.cleanup()"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "download_all_examples": False,
    "write_computation_times": False,
}
