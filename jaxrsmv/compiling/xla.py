"""Compile and run the host's kernels, which are loops of many small operations, as suits XLA and BLAS."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from typing import Any

import jax
import numpy as np
import scipy.linalg  # noqa: F401  JAX calls the BLAS that this loads.
from threadpoolctl import ThreadpoolController

# Together these nearly halve the time to compile on a CPU, and the kernels run a little faster.
CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}


@cache
def _options() -> dict[str, Any]:
    """XLA does not promise to keep its options, so they are tried on a trivial program first."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x, compiler_options=CPU_OPTIONS).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return CPU_OPTIONS


class Compiler:
    """Compiles kernels in the background. XLA needs no interpreter lock, so meanwhile the next one can be traced."""

    def __init__(self) -> None:
        self.threads: dict[Any, threading.Thread] = {}

    def begin(self, kernel: Any, *arguments: Any) -> Any:
        """Start compiling a jitted function, and return the shapes of its results."""
        traced = kernel.trace(*arguments)

        def work() -> None:
            # If this fails then so does the real call, which reports it.
            with jax.enable_x64(), suppress(Exception):
                traced.lower().compile()

        self.threads[kernel] = threading.Thread(target=work)
        self.threads[kernel].start()
        return traced.out_info

    def wait(self, kernel: Any) -> None:
        if kernel in self.threads:
            self.threads.pop(kernel).join()


def tuned_jit(function: Callable[..., Any]) -> Any:
    return jax.jit(function, compiler_options=_options())


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def serial_blas(wanted: bool = True) -> AbstractContextManager[Any]:
    """On small matrices BLAS threads gain nothing, and while they spin for more work they starve XLA's own."""
    return _blas().limit(limits=1) if wanted else nullcontext()
