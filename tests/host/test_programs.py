"""Traced programs that outlive the process."""

import jax
import numpy as np

from jaxrsmv.compiling import programs


def test_a_program_is_traced_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    traces = []

    def run(identity, x):
        def scale(x):
            traces.append(identity)
            return identity * x

        return jax.jit(programs.remembered(scale, str(identity)))(x).tolist()

    monkeypatch.setattr(programs, "folder", tmp_path)
    assert [run(2, np.ones(1)), run(2, np.full(1, 4.0)), run(3, np.ones(1)), run(2, np.ones(2))] == [
        [2],
        [8],
        [3],
        [2, 2],
    ]
    assert traces == [2, 3, 2]
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-5])
    assert run(3, np.ones(1)) == [3] and len(traces) == 4
    monkeypatch.setattr(programs, "folder", tmp_path / "absent")
    assert run(3, np.ones(1)) == [3]
