"""The site: the README, these pages, and a reference from the docstrings.

From the top of the repository: sphinx-build -q -W -c docs . site
"""

import re
import shutil
from pathlib import Path

import fitgrowth

project, release = "fitgrowth", fitgrowth.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "datasets/README.md"]
exclude_patterns = [".*", "site"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "none"
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_inherit_docstrings = False  # or each model would repeat the hooks of its base
autodoc_member_order = "bysource"

html_theme = "furo"
html_title = project
html_show_copyright = False


def _with_contents(app, name, source):
    """The README's table of pages is the site's too."""
    if name == root_doc:
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", source[0], re.MULTILINE)
        entries = "\n".join(f"{title} <{page}>" for title, page in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}\ndocs/reference\n```\n"


def _front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _with_contents)
    app.connect("build-finished", _front_page)
