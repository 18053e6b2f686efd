import gc
import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# This halves the time to compile. The tests that start processes of their own run fully optimised code.
jax.config.update("jax_disable_most_optimizations", True)
# Tracing makes millions of objects, and the collector would keep going over them.
gc.set_threshold(100_000, 50, 100)


def pytest_configure(config):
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
