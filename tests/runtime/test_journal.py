"""The checkpoint file keeps what was finished, and touches nothing that is not its own."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from jaxrsmv import InputError
from jaxrsmv.constraints import MaxLeverage, MaxTurnover
from jaxrsmv.runtime.journal import Journal, fingerprint

INPUTS = fingerprint("inputs")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


def test_records_from_many_threads_come_back(path):
    def write(number):
        journal[f"cell {number}"] = {"x": np.arange(number), "status": np.array("converged")}

    with Journal(path, INPUTS) as journal, ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(40)))
        journal["cell 3"] = [np.eye(2, dtype=np.float32), True]
    with Journal(path, INPUTS) as journal:
        assert len(journal.keys()) == 40 and "cell 40" not in journal
        assert (journal["cell 7"]["x"].tolist(), journal["cell 7"]["status"]) == (list(range(7)), "converged")
        matrix, flag = journal["cell 3"]
        assert (matrix.dtype, matrix.tolist(), flag.item()) == (np.float32, [[1, 0], [0, 1]], True)


def test_a_file_cut_anywhere_loses_only_its_last_record(path):
    ends = {}
    with Journal(path, INPUTS) as journal:
        for key in "ab":
            journal[key] = [np.ones(2)]
            ends[key] = path.stat().st_size
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with Journal(path, INPUTS) as journal:
            journal["c"] = [np.zeros(1)]
        with Journal(path, INPUTS) as journal:
            assert journal.keys() == [*(key for key in ends if ends[key] <= length), "c"]


def test_a_damaged_record_counts_as_never_written(path):
    with Journal(path, INPUTS) as journal:
        journal["a"], journal["b"] = [np.full(2, 7.0)], [np.ones(2)]
    path.write_bytes(path.read_bytes().replace(np.float64(7).tobytes(), np.float64(8).tobytes()))
    with Journal(path, INPUTS) as journal:
        assert journal.keys() == ["b"]


def test_other_files_are_refused_and_left_alone(path):
    Journal(path, fingerprint("other")).close()
    for content, words in ((path.read_bytes(), "other inputs"), (b"date,A\n", "not a checkpoint")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            Journal(path, INPUTS)
        assert path.read_bytes() == content
    with pytest.raises(InputError, match="not a file"):
        Journal(path.parent, INPUTS)
    with pytest.raises(InputError, match="Cannot use"):
        Journal(path.parent / "absent" / "file", INPUTS)


def test_two_runs_cannot_share_a_file(path):
    with Journal(path, INPUTS), pytest.raises(InputError, match="Another run"):
        Journal(path, INPUTS)


def test_nor_can_they_with_the_locks_of_windows(path, monkeypatch):
    held = set()

    def locking(descriptor, mode, length):
        region = os.lseek(descriptor, 0, os.SEEK_CUR), length
        if region in held:
            raise PermissionError
        held.add(region)

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr("jaxrsmv.runtime.journal.sys", SimpleNamespace(platform="win32"))
    with Journal(path, INPUTS) as journal, pytest.raises(InputError, match="Another run"):
        journal["a"] = [np.ones(2)]
        Journal(path, INPUTS)
    assert held == {(0, 1)}


def test_the_fingerprint_tells_inputs_apart():
    ones = np.ones(4)
    inputs = [
        None, "None", 1, True, [1], [[1], 2], [1, [2]], ones, ones.reshape(2, 2), np.nextafter(ones, 2), {"A": 1},
        {"B": 1}, pd.Series(ones), pd.Series(ones, list("ABCD")), pd.Series(ones, list("ABDC")), MaxLeverage(1),
        MaxTurnover(1), MaxTurnover(2), np.array(["a", "b"]), np.array(["a", "c"], dtype=object),
    ]  # fmt: skip
    assert len({fingerprint(each) for each in inputs}) == len(inputs)
    matrix = np.arange(6.0).reshape(2, 3)
    assert fingerprint({"a": 1, "b": matrix}) == fingerprint({"b": np.asfortranarray(matrix), "a": 1.0})
