"""Sphinx's settings."""

import re
from pathlib import Path

import skcausalbounds
from skcausalbounds._options.refusals import REFUSALS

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
doctest_global_setup = f"""
import os, tempfile
examples = {str(Path(__file__).resolve().parents[1] / "examples")!r}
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


def table_of_refusals():
    """The table in `limits.rst`, from the one that the checks read."""
    rows = [("Option", "Is not offered with", "Because")] + [
        (
            ", ".join(row.features),
            ", ".join(row.others) + "".join(f", together with {each}" for each in row.given),
            row.reason,
        )
        for row in REFUSALS
    ]
    body = "".join("   * - {}\n     - {}\n     - {}\n".format(*row) for row in rows)
    body = re.sub(r"\w+=('\w+'|\(.*?\)|\w+)|\w*_\w*", r"``\g<0>``", body)
    return f".. list-table::\n   :header-rows: 1\n   :widths: 24 34 42\n\n{body}"


Path(__file__).with_name("refusals.inc").write_text(table_of_refusals())
