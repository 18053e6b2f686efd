"""The device that the caller has chosen with `jax.default_device`. That choice holds for its own thread only."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax


def choice() -> Any:
    """A device, the name of a platform, or None."""
    return jax.default_device.value


def current() -> Any:
    """The device that this thread's programs run on."""
    chosen = choice()
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def on_cpu() -> bool:
    return current().platform == "cpu"


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Its threads take over this one's choice, and keep it until they end."""
    chosen = choice()
    return ThreadPoolExecutor(threads, initializer=lambda: jax.default_device(chosen).__enter__())
