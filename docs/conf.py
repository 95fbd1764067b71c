"""Sphinx settings. Building the manual runs the examples."""

import os
from pathlib import Path

import skdegrade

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
myst_heading_anchors = 4

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme_options = {"page_width": "1100px", "description": "Degradation models"}

if folder := os.environ.get("SKDEGRADE_DATA"):
    # Examples run in their own folder, where a relative path would miss.
    os.environ["SKDEGRADE_DATA"] = str(Path(folder).expanduser().resolve())

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "capture_repr": (),
    "download_all_examples": False,
}
