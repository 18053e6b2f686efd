"""Clocks, memory gauges and the description of the machine."""

import multiprocessing
import os
import platform
import re
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

PACKAGES = ("jaxrsmv", "jax", "numpy", "cvxpy", "scs", "clarabel", "pyscipopt", "cplex")


class Timing(NamedTuple):
    first: float  # seconds, compiling included
    warm: float
    peak: float  # bytes of the whole process; NaN where the system does not tell
    note: str = ""


def seconds(function: Callable[[], object]) -> float:
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def in_turn(functions: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The median warm time of each function. They take turns, so that a slow spell of the machine hits all alike."""
    for function in functions:
        function()
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def memory(field: str = "VmHWM") -> float:
    """The peak of this process's resident memory, or with "VmRSS" its present size."""
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s+(\d+) kB", status.read_text()) if status.exists() else None
    return 1024.0 * int(found[1]) if found else float("nan")


def timed(solve: Callable[[], Any], repeats: int) -> Timing:
    """Time a solve or a sweep, which must converge."""
    started = time.perf_counter()
    result = solve()
    first = time.perf_counter() - started
    held = result.cardinality
    if not (result.converged if isinstance(held, int) else result.converged.all()):
        raise RuntimeError(f"A benchmark did not converge: {result.status}")
    note = str(held) if isinstance(held, int) else f"{held.min()} to {held.max()}"
    return Timing(first, statistics.median(seconds(solve) for _ in range(repeats)), memory(), note)


def isolated(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call a function in a new process, which has a memory peak of its own."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, warnings.simplefilter, ("ignore",)) as pool:
        return pool.submit(function, *arguments, **keywords).result()


@contextmanager
def empty_cache() -> Iterator[None]:
    """Processes started in here find no compiled program, and keep theirs for each other."""
    before = dict(os.environ)
    with tempfile.TemporaryDirectory() as folder:
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        os.environ["JAXRSMV_CACHE_DIR"] = folder
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


def entry(objective: float, took: float, proven: bool) -> str:
    found = f"{objective:.6g}" if objective < float("inf") else "no portfolio"
    return f"{found}, {'proven in ' * proven}{duration(took)}"


def machine() -> str:
    import jax

    from jaxrsmv.machine import cores

    def installed(package: str) -> str:
        try:
            return f", {package} {version(package)}"
        except PackageNotFoundError:
            return ""

    listing = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return (
        f"{model[1] if model else platform.processor()}, {cores()} cores, {platform.system()}. "
        f"JAX devices: {jax.device_count()} x {jax.devices()[0].device_kind}.\n"
        f"Python {platform.python_version()}{''.join(map(installed, PACKAGES))}."
    )


def duration(value: float) -> str:
    return f"{1e3 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, each row as soon as it is known."""
    print("", "| " + " | ".join(header) + " |", "|---" * len(header) + "|", sep="\n")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
