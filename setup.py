"""Build the optional compiled kernels. Everything else is declared in pyproject.toml."""

import sys
import sysconfig

from setuptools import Extension, setup

# One wheel serves every Python from 3.11, but a free-threaded one has no limited API.
limited = not sysconfig.get_config_var("Py_GIL_DISABLED")
# Vectorise, but round as NumPy does: once for each operation.
flags = ["-O3", "-fno-trapping-math", "-ffp-contract=off"]
# Where no C compiler is found, the install goes on and NumPy does the work.
kernels = Extension(
    "mne_sleepqc.kernels._compiled",
    ["mne_sleepqc/kernels/_compiled.c"],
    depends=["mne_sleepqc/kernels/_loops.h", "mne_sleepqc/kernels/_seconds.h"],
    extra_compile_args=[] if sys.platform == "win32" else flags,
    optional=True,
    py_limited_api=limited,
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if limited else [],
)
options = {"bdist_wheel": {"py_limited_api": "cp311"}} if limited else {}
setup(ext_modules=[kernels], options=options)
