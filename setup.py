"""Build the optional compiled loops. Everything else is declared in pyproject.toml."""

from setuptools import Extension, setup

# Where no C compiler is found, the install goes on and NumPy does the work.
kernels = Extension(
    "mne_sleepqc.quality.core._kernels",
    ["mne_sleepqc/quality/core/_kernels.c"],
    optional=True,
    py_limited_api=True,
)
setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp311"}})
