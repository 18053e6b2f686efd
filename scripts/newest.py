"""Run a quick part of the tests on the newest Python at hand, with the newest packages that pip picks for it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The store and XLA's options depend most on JAX's version. These also run a search, a proof and a gradient.
QUICK = [
    "tests/compiling/test_compiling.py",
    "tests/search/test_optimum.py::test_worst_case_var_is_solved_or_unbounded",
    "tests/functional/test_derivatives.py::test_jacobians_on_random_markets[l1mv]",
]


def interpreters() -> list[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    named = (path for folder in os.get_exec_path() for path in Path(folder).glob("python3.[0-9][0-9]"))
    return [Path(sys.executable), *named, *pyenv.glob("versions/3.*/bin/python3")]


def version(python: Path) -> tuple[int, ...]:
    """Empty for one that does not run, or cannot make an environment."""
    probe = "import ensurepip, sys; print(*sys.version_info[:2])"
    return tuple(map(int, subprocess.run([python, "-c", probe], capture_output=True, text=True).stdout.split()))


def main() -> int:
    newest = max(interpreters(), key=version)
    if version(newest) <= sys.version_info[:2]:
        print("There is no newer Python here.")
        return 0
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([newest, "-m", "venv", folder], check=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        pip = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
        subprocess.run([*pip, ".", "pytest", "pytest-xdist", "cvxpy"], cwd=ROOT, check=True)
        subprocess.run([python, "-c", "import sys, jax; print(sys.version, 'with JAX', jax.__version__)"], check=True)
        return subprocess.call([python, "-m", "pytest", "-n", "2", "-o", f"cache_dir={folder}/cache", *QUICK], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
