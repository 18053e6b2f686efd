"""Run a command in this checkout's own environment, .venv, which is made and filled on first use.

python scripts/run.py jaxrsmv solve --demo      installs the package and its plots
python scripts/run.py pytest                    any other command also installs the development tools
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def install(extra: str) -> None:
    """Install the package with an extra, unless that was done for this very pyproject.toml."""
    edition = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()[:12]
    stamp = ENVIRONMENT / f"installed-{extra}-{edition}"
    if stamp.exists():
        return
    print(f"Installing into {ENVIRONMENT}. This happens once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [PROGRAMS / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".[{extra}]"], cwd=ROOT, stdout=sys.stderr):
        sys.exit("pip could not install the package. Mend what it reports above, and run this command again.")
    stamp.touch()


def main(command: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036  This runs before any installer has checked.
        sys.exit(f"jaxrsmv needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if not command or command[0].startswith("-"):
        sys.exit(__doc__)
    install("plot" if command[0] == "jaxrsmv" else "dev")
    try:
        process = subprocess.Popen([PROGRAMS / command[0], *command[1:]])
    except FileNotFoundError:
        sys.exit(f"{PROGRAMS} has no {command[0]}. Try jaxrsmv, pytest, python, ruff or mypy.")
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # The command got it too, and may still have an answer to print.
            continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
