"""Sphinx's settings for the API reference, which ``make docs`` builds."""

import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "bmdr"
release = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]["version"]
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "signatures"]

autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_mock_imports = ["sionna", "torch"]  # They take longer to import than the build does.
autodoc_use_type_comments = False
napoleon_numpy_docstring = False
toc_object_entries_show_parents = "hide"

# Other projects' types, which would need their inventories from the network.
nitpick_ignore_regex = [
    ("py:class", r"ArrayLike|NDArray|PathLike|(np|numpy|grpc|os)\.[\w.]+"),
    ("py:class", r"(collections\.abc\.)?(Hashable|Iterable|Mapping|Sequence)"),
]

html_title = f"bmdr {release}: API reference"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_theme_options = {"page_width": "1150px", "sidebar_width": "260px", "body_max_width": "none"}
html_sidebars = {"**": ["about.html", "searchfield.html", "navigation.html", "localtoc.html"]}
