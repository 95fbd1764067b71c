"""Sphinx settings. Building the manual runs the examples."""

import os
from pathlib import Path

from sphinx.util import logging

import skdegrade
from skdegrade.datasets import fetch_nist_coating

project = "skdegrade"
author = "The skdegrade developers"
copyright = author
release = skdegrade.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme_options = {"page_width": "1100px", "description": "Degradation models"}


def has_coating_data() -> bool:
    """Look where the coating example does. Its exit would end the whole build."""
    nearby = Path(__file__).resolve().parents[2] / "shared/data/nist_coating"
    folder = os.environ.get("SKDEGRADE_DATA") or (nearby if nearby.is_dir() else None)
    if folder:
        # Examples run in their own folder, where a relative path would miss.
        os.environ["SKDEGRADE_DATA"] = str(Path(folder).expanduser().resolve())
    try:
        fetch_nist_coating()
    except OSError as error:
        logging.getLogger(__name__).info("Skipping the coating example. %s", error)
        return False
    return True


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$" if has_coating_data() else r"(?<!coating)\.py$",
    "capture_repr": (),
    "download_all_examples": False,
}
