"""Programs: a few sizes for all, a bounded number in memory, and a store on disk that survives anything."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from oracles import brute_force, random_market

import jaxrsmv
from jaxrsmv.compiling import devices, programs, store, xla
from jaxrsmv.compiling.padding import padded_assets
from jaxrsmv.engine.stages import search_stage
from jaxrsmv.model import arrays
from jaxrsmv.runtime.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore::jaxrsmv.LeverageWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Calls a small program as a new process would, and counts how often it is traced."""
    monkeypatch.setenv(store.VARIABLE, str(tmp_path))

    def scaled(x, *, factor):
        call.traces += 1
        return factor * x[np.array([0])] + x.sum()

    def call(factor=2, size=1):
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        assert programs.call(scaled, np.ones(size), factor=factor) == factor + size
        return call.traces

    call.traces = 0
    return call


def files():
    return sorted(store.folder().iterdir())


def test_a_program_is_traced_once_for_each_shape_and_setting(run):
    assert [run(), run(), run(factor=3), run(size=2), run(factor=3)] == [1, 1, 2, 3, 3]


@pytest.mark.parametrize("damage", [lambda content: content[:-5], lambda content: b"", lambda content: content[::-1]])
def test_a_damaged_program_is_replaced(run, damage):
    run()
    files()[0].write_bytes(damage(files()[0].read_bytes()))
    assert [run(), run()] == [2, 2]


def test_a_program_is_not_used_under_another_name_or_on_another_processor(run, monkeypatch):
    run(), run(factor=3)
    first, second = files()
    content = first.read_bytes()
    first.write_bytes(second.read_bytes()), second.write_bytes(content)
    assert [run(), run(factor=3)] == [3, 4]
    monkeypatch.setattr(store, "_processor", lambda: "another")
    monkeypatch.setattr(store, "edition", store.edition.__wrapped__)
    assert run() == 5


def test_a_mac_that_changes_its_name_keeps_its_programs(run, monkeypatch):
    monkeypatch.setattr(store, "edition", store.edition.__wrapped__)
    monkeypatch.setattr(store.platform, "system", lambda: "Darwin")
    traces = []
    for name, chip in [("home", "M1"), ("office", "M1"), ("office", "M2")]:
        monkeypatch.setattr(store.platform, "node", lambda name=name: name)
        monkeypatch.setattr(store.subprocess, "check_output", lambda *_, chip=chip, **__: chip)
        traces.append(run())
    assert traces == [1, 1, 2]


def test_without_jaxs_serialiser_only_the_store_is_lost(run, monkeypatch):
    run()
    monkeypatch.setitem(sys.modules, programs.SERIALISER, None)
    assert [run(), run()] == [2, 3]


def test_without_jaxs_metadata_only_the_mark_on_a_barrier_is_lost(monkeypatch):
    def traced(size):
        """JAX keeps the trace of each size."""
        function, ones = jax.jit(lambda x: arrays.stored(2 * x).sum()), np.ones(size)
        return "inlineable" in function.lower(ones).as_text(), float(function(ones))

    assert traced(101) == (True, 202)
    monkeypatch.setitem(sys.modules, arrays.XLA_METADATA, None)
    assert traced(103) == (False, 206)


def test_no_experimental_module_is_needed_to_import_the_package():
    sources = Path(jaxrsmv.__file__).parent.rglob("*.py")
    imports = re.compile(r"(from|import) jax\.(experimental|_src)")
    assert not [path for path in sources if imports.search(path.read_text(encoding="utf-8"))]


def test_the_options_follow_the_chosen_device_and_not_the_default_back_end(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with jax.default_device("cpu"):
        assert xla.options()
    monkeypatch.setattr(devices, "current", lambda: SimpleNamespace(platform="gpu"))
    assert not xla.options()


def test_a_program_that_is_in_jaxs_own_cache_is_stored_whole(run, tmp_path, monkeypatch):
    before = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        run()
        monkeypatch.setenv(store.VARIABLE, str(tmp_path / "other"))
        jax.clear_caches()
        assert [run(), run()] == [2, 2]
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", before)


def test_the_store_is_bounded_and_drops_the_least_recently_used(run, monkeypatch):
    run(), run(factor=3)
    monkeypatch.setattr(store, "MAX_BYTES", 2.5 * files()[0].stat().st_size)
    for file in files():
        os.utime(file, (1, 1))
    run(), run(factor=4)
    assert len(files()) == 2 and [run(), run(factor=3)] == [3, 4]


def test_writers_may_race(run):
    path = store.place("race", "")

    def write_and_read(number):
        store.write(path, bytes([number]) * 10**6)
        return len(set(store.read(path)))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(24))) == {1}
    assert files() == [path]


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="permissions are POSIX's")
def test_a_store_that_others_can_write_in_is_not_used(run):
    run()
    folder = store.folder()
    assert folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    assert store.folder() is None and run() == 2


@pytest.mark.parametrize("value", ["off", "", "file/below"])
def test_the_store_can_be_off_or_out_of_reach(run, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv(store.VARIABLE, value)
    assert [run(), run()] == [1, 2] and [path.name for path in tmp_path.iterdir()] == ["file"]


def test_memory_holds_a_bounded_number_of_programs(monkeypatch):
    monkeypatch.setenv(store.VARIABLE, "off")
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    monkeypatch.setattr(programs, "MAX_IN_MEMORY", 3)
    assert [programs.call(jax.numpy.sum, np.ones(size)) for size in range(1, 7)] == list(range(1, 7))
    assert len(programs._programs) == 3


def test_one_rejected_option_costs_no_other(monkeypatch):
    accepted = xla.options()
    monkeypatch.setattr(xla, "CPU_OPTIONS", xla.CPU_OPTIONS | {"xla_no_such_option": True})
    assert xla._cpu_options.__wrapped__(False) == accepted and len(accepted) >= 3


def test_a_long_wait_is_explained(capsys, monkeypatch):
    monkeypatch.setenv(store.VARIABLE, "off")
    monkeypatch.setattr(programs, "QUIET_SECONDS", 0)
    programs.call(jax.numpy.cumsum, np.ones(17), progress=True)
    assert "Compiling the cumsum" in capsys.readouterr().err


def test_a_cap_of_200_names_asks_for_one_capacity(monkeypatch):
    class Asked(Exception):
        pass

    def bind(_, function, *arguments, **static):
        if function is search_stage:
            raise Asked(static["capacity"])
        return original(_, function, *arguments, **static)

    original = Runner.bind
    monkeypatch.setattr(Runner, "bind", bind)
    for cap, capacity in [(100, 128), (200, 384)]:
        with pytest.raises(Asked, match=str(capacity)):
            jaxrsmv.solve(*random_market(0, 300), phi=0, bounds=(0, 1), max_assets=cap)


def test_sizes_share_programs_and_the_padding_does_not_show(caplog):
    assert len({padded_assets(size, True) for size in range(1, 2001)}) < 25
    assert all(size <= padded_assets(size, True) <= max(16, 1.5 * size, size + 15) for size in range(1, 5000))
    jaxrsmv.solve(*random_market(0))
    with jax.log_compiles():
        for size in range(2, 13):
            mean, cov = random_market(size, size)
            result = jaxrsmv.solve(mean, cov, epsilon=0.2)
            assert result.objective == pytest.approx(brute_force(mean, cov, 1, 0.2, 1e-3), rel=1e-9)
            assert len(result.weights) == len(result.worst_case_mean) == size
    assert not caplog.records


FRESH = """
import jax, jaxrsmv
before, compiled = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: compiled.append("backend_comp" in name))
assert round(jaxrsmv.solve([0.01, 0.02], [[0.04, 0.0], [0.0, 0.09]], method="l1mv", phi=0).weights[0], 3) == 0.683
assert {name: jax.config.values[name] for name in before} == before
print(sum(compiled))
"""


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_an_empty_jax_setting_names_no_folder(tmp_path):
    (tmp_path / "work").mkdir()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(tmp_path))
    environment = {name: value for name, value in os.environ.items() if name != store.VARIABLE}
    settings = {"env": environment | homes | {"JAX_COMPILATION_CACHE_DIR": ""}, "cwd": tmp_path / "work"}
    first, second = (int(subprocess.check_output([sys.executable, "-c", FRESH], **settings)) for _ in range(2))
    assert first >= 3 and second == 0 and not list((tmp_path / "work").iterdir())
