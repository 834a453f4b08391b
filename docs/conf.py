import atexit
import shutil
import tempfile

import solarnet_astropy

project = "solarnet_astropy"
author = "The solarnet_astropy developers"
copyright = author
release = solarnet_astropy.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "numpydoc",
    "pytest_doctestplus.sphinx.doctestplus",
    "matplotlib.sphinxext.plot_directive",
]
default_role = "py:obj"
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
plot_include_source = True
plot_working_directory = tempfile.mkdtemp()  # for the files that the examples write
atexit.register(shutil.rmtree, plot_working_directory, ignore_errors=True)
