import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

pytest_plugins = ["histories", "supports"]

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# This halves the time to compile, here and in the processes that tests start. An enumeration and the gradients under a
# mandate also run as users compile them.
AS_USERS_COMPILE = os.environ.get("JAX_DISABLE_MOST_OPTIMIZATIONS") == "0"
jax.config.update("jax_disable_most_optimizations", not AS_USERS_COMPILE)
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
jax.config.update("jax_traceback_in_locations_limit", 0)
# Tracing makes millions of objects, and the collector would keep going over them.
gc.set_threshold(100_000, 50, 100)


def _use_quick_emitters():
    """The pure layer then compiles three times as fast. XLA aborts at a flag that it does not know, so ask first."""
    passes = "while-loop-invariant-code-motion,simplify-while-loops"
    flag, given = (
        f"--xla_cpu_use_fusion_emitters=false --xla_disable_hlo_passes={passes}",
        os.environ.get("XLA_FLAGS", ""),
    )
    wanted, probe = {"XLA_FLAGS": f"{given} {flag}".strip()}, [sys.executable, "-c", "import jax; jax.devices()"]
    if flag not in given and not subprocess.run(probe, env=os.environ | wanted, capture_output=True).returncode:
        os.environ.update(wanted)


def pytest_configure(config):
    if not AS_USERS_COMPILE:
        _use_quick_emitters()
    # Compiling is most of the suite's time, so its processes share what they compile.
    if hasattr(config, "cache"):
        folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(config.cache.mkdir("jax")))
        jax.config.update("jax_compilation_cache_dir", folder)
        os.environ.setdefault("JAXRSMV_CACHE_DIR", str(config.cache.mkdir("programs")))
    else:
        os.environ.setdefault("JAXRSMV_CACHE_DIR", "off")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real market data. Tests that need it skip without it."""
    folder = os.environ.get("JAXRSMV_DATA")
    if not folder:
        pytest.skip("JAXRSMV_DATA is not set")
    return Path(folder)
