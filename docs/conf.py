from docutils import nodes

from mne_sleepqc import __version__

project = "mne_sleepqc"
author = "the mne_sleepqc developers"
copyright = f"2026, {author}"
release = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "tutorials"]
html_theme = "furo"
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_default_options = {
    "members": True,
    "inherited-members": "ValueError, list, tuple, object",
}
autodoc_typehints = "none"
napoleon_use_ivar = True
sphinx_gallery_conf = {
    "examples_dirs": "tutorials",
    "gallery_dirs": "_tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

#: Both sites have a page per name. Linking by rule, not by their inventories, works offline.
SITES = {
    "mne": "https://mne.tools/stable/generated",
    "mne_bids": "https://mne.tools/mne-bids/stable/generated",
}


def link_to_mne(app, environment, node, text):
    name = node["reftarget"]
    if node.get("refdomain") == "py" and "." in name and (site := SITES.get(name.split(".")[0])):
        return nodes.reference("", "", text, internal=False, refuri=f"{site}/{name}.html")
    return None


def setup(app):
    app.connect("missing-reference", link_to_mne)
