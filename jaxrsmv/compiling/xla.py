"""Compile and run the host's kernels, which are loops of many small operations, as suits XLA and BLAS."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import jax
import numpy as np
import scipy.linalg  # noqa: F401  JAX calls the BLAS that this loads.
from threadpoolctl import ThreadpoolController

from jaxrsmv.compiling import devices

# Together these halve the time to compile on a CPU, and the kernels run a little faster.
CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    # The last of these would take out `model.arrays.stored` before kernels are fused.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops,"
    "cpu-parallel-task-assigner,tree_reduction_rewriter,cse_barrier_expander",
}

# Loops over a few dozen numbers gain little from the last optimisations, which take a quarter of the time to compile.
TINY_OPTIONS = {"xla_backend_optimization_level": 1}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=options).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def options(tiny: bool = False) -> dict[str, Any]:
    """For this thread's device."""
    return _cpu_options(tiny) if devices.on_cpu() else {}


@cache
def _cpu_options(tiny: bool) -> dict[str, Any]:
    """XLA does not promise to keep its options. If it rejects the set, each is tried on its own."""
    unoptimised = jax.config.values.get("jax_disable_most_optimizations")
    wanted = CPU_OPTIONS | (TINY_OPTIONS if tiny and not unoptimised else {})
    return wanted if _accepts(wanted) else {name: value for name, value in wanted.items() if _accepts({name: value})}


@cache
def bind_lapack() -> None:
    """jaxlib looks LAPACK's routines up when it lowers the first call to one. A loaded program would crash without."""
    jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype=np.float32)).lower(lowering_platforms=("cpu",))


@contextmanager
def settings() -> Iterator[None]:
    """What the kernels are traced and called under, whatever the caller has set. It holds for this thread only."""
    precise = jax.default_matmul_precision("highest")
    with (
        nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None),
        jax.enable_x64(),
        precise,
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


class _SerialBlas:
    """BLAS has one thread count for the process, so the first thread in lowers it and the last out restores it.

    threadpoolctl 3.8 lets only the thread that set a limit lift it, so a thread of its own does both.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.controller: ThreadpoolController | None = None
        self.lifted, self.holder = threading.Event(), threading.Thread()

    @staticmethod
    def _hold(controller: ThreadpoolController, lowered: threading.Event, lifted: threading.Event) -> None:
        try:
            with controller.limit(limits=1):
                lowered.set()
                lifted.wait()
        finally:
            lowered.set()

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.controller = self.controller or ThreadpoolController().select(user_api="blas")
                lowered, self.lifted = threading.Event(), threading.Event()
                self.holder = threading.Thread(
                    target=self._hold, args=(self.controller, lowered, self.lifted), daemon=True
                )
                try:
                    self.holder.start()
                    lowered.wait()
                except KeyboardInterrupt:
                    self.lifted.set()
                    raise
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.lifted.set()
                self.holder.join()


# On small matrices BLAS threads gain nothing, and while they spin for more work they starve XLA's own.
serial_blas = _SerialBlas()
