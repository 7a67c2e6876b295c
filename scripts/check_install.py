"""Install a wheel, an sdist and a git URL, each outside the checkout, and run the demo with each.

The sdist is installed with the C compiler out of reach, as on a machine that has only Python.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SAY_IF_COMPILED = (
    "from mne_sleepqc.kernels.backend import compiled; print('compiled:', bool(compiled))"
)


def main(folder):
    def run(*command, **environment):
        subprocess.run(command, cwd=folder, check=True, env=os.environ | environment)

    run(sys.executable, "-m", "build", "--quiet", "--outdir", folder / "dist", ROOT)
    (wheel,), (sdist,) = (folder.glob(f"dist/*.{ending}") for ending in ("whl", "tar.gz"))
    sources = {"wheel": (wheel, {}), "sdist": (sdist, {"CC": "no-compiler"})}
    if (ROOT / ".git").exists():
        sources["git"] = (f"git+{ROOT.as_uri()}", {})

    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    pip = programs / "python", "-m", "pip", "--quiet"
    for name, (source, environment) in sources.items():
        print(f"--- {name}", flush=True)
        run(*pip, "install", source, **environment)
        run(programs / "python", "-c", SAY_IF_COMPILED)
        run(programs / "mne-sleepqc", "demo", name, "--minutes", "30")
        if not (folder / name / "report.html").stat().st_size:
            sys.exit(f"The demo wrote an empty report when installed from the {name}.")
        run(*pip, "uninstall", "--yes", "mne-sleepqc")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
