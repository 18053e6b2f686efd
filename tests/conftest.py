import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real market data. Tests that need it skip without it."""
    folder = os.environ.get("JAXRSMV_DATA")
    if not folder:
        pytest.skip("JAXRSMV_DATA is not set")
    return Path(folder)
