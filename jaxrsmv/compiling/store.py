"""Compiled programs on disk. They are machine code, so the folder must be the user's own and closed to others."""

import hashlib
import os
import platform
import re
import stat
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib
import platformdirs

VARIABLE = "JAXRSMV_CACHE_DIR"
OFF = ("", "0", "off", "none", "false")
MAX_BYTES = 2**29
SUFFIX, DRAFT_SUFFIX = ".program", ".partial"
# A partial file this old was left by a process that died.
ABANDONED_SECONDS = 3600
MAC_PROCESSOR = ("/usr/sbin/sysctl", "machdep.cpu.brand_string", "hw.optional")
DIGEST_BYTES = hashlib.sha256().digest_size


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or (
        status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )


def folder() -> Path | None:
    """Where programs are kept; None if that is turned off, or the place cannot be made or trusted."""
    chosen = os.environ.get(VARIABLE)
    if chosen is not None and chosen.strip().lower() in OFF:
        return None
    with suppress(OSError, RuntimeError):
        # Who has given JAX a local folder for its own cache expects programs there.
        theirs = jax.config.values["jax_compilation_cache_dir"]
        theirs = theirs if theirs and "://" not in theirs else None
        parent = Path(chosen or theirs or platformdirs.user_cache_dir("jaxrsmv", appauthor=False)).expanduser()
        parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = parent / "jaxrsmv-programs"
        path.mkdir(mode=0o700, exist_ok=True)
        return path if _is_private(path.stat()) else None
    return None


def _processor() -> str:
    """Its model, and the instructions that it has."""
    if platform.system() == "Darwin":
        # A Mac's name changes with its network, so that must not stand for it.
        with suppress(OSError, subprocess.SubprocessError):
            return subprocess.check_output(MAC_PROCESSOR, text=True, stderr=subprocess.DEVNULL, timeout=10)
    with suppress(OSError), open("/proc/cpuinfo") as listing:
        first = listing.read(2**14).split("\n\n")[0]
        return " ".join(re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE))
    # Where the system does not list the instructions, only this very machine is known to have them.
    return f"{platform.processor()} {platform.node()}"


@cache
def edition() -> str:
    """Everything beside a program's own identity and device that its code depends on."""
    sources = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
    versions = sys.version, jax.__version__, jaxlib.__version__
    machine = platform.machine(), _processor(), os.environ.get("XLA_FLAGS")
    return f"{sources.hexdigest()} {versions} {machine}"


def _digest(path: Path, content: bytes) -> bytes:
    """It covers the name too, so a file that was renamed is damaged."""
    return hashlib.sha256(path.name.encode() + content).digest()


def place(name: str, identity: str) -> Path | None:
    where = folder()
    return where and where / f"{name}-{hashlib.sha256(f'{edition()} {identity}'.encode()).hexdigest()[:40]}{SUFFIX}"


def read(path: Path) -> bytes | None:
    """The content, unless it is missing, damaged or someone else's."""
    with suppress(OSError), path.open("rb") as file:
        digest, content = file.read(DIGEST_BYTES), file.read()
        if _is_private(os.fstat(file.fileno())) and digest == _digest(path, content):
            with suppress(OSError):
                os.utime(path)
            return content
    return None


def write(path: Path, content: bytes) -> None:
    """Put a file in place whole or not at all, then drop the least recently used. A failure costs a compilation."""
    with suppress(OSError):
        handle, draft = tempfile.mkstemp(DRAFT_SUFFIX, dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_digest(path, content) + content)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
    with suppress(OSError):
        _evict(path.parent)


def _evict(where: Path) -> None:
    entries = []
    for path in where.iterdir():
        with suppress(OSError):  # another process may be evicting too
            status = path.stat()
            if path.suffix == SUFFIX:
                entries.append((status.st_mtime, status.st_size, path))
            elif path.suffix == DRAFT_SUFFIX and status.st_mtime < time.time() - ABANDONED_SECONDS:
                path.unlink()
    kept = 0
    for _, size, path in sorted(entries, reverse=True):
        kept += size
        if kept > MAX_BYTES:
            with suppress(OSError):
                path.unlink()
