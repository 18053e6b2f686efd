"""Compiled solvers kept between runs, which turns seconds of compiling into a fraction of one."""

import tempfile
from pathlib import Path

import jax
import platformdirs

from jaxrsmv.compiling import programs


def keep_compilations() -> None:
    """Cache in the user's cache folder, unless they have told JAX another. Do without if it cannot be written."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if folder is None:
        try:
            folder = platformdirs.user_cache_dir("jaxrsmv", appauthor=False)
            Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)  # private: what it holds is run as code
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            return
    programs.folder = Path(folder)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
