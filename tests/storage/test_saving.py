"""A saved file gets the rights of any other that is made in its folder."""

import os
from types import SimpleNamespace

import pytest

from jaxrsmv.storage import atomic


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="permissions are POSIX's")
@pytest.mark.parametrize(("platform", "mode"), [("linux", 0o700), ("win32", 0o755)])
def test_the_draft_is_in_a_private_folder_except_where_it_would_keep_those_rights(
    tmp_path, monkeypatch, platform, mode
):
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform=platform))
    target, before = tmp_path / "result.csv", os.umask(0o022)
    try:
        atomic.write_atomically(target, lambda draft: draft.write_text(str(draft.parent.stat().st_mode & 0o777)))
    finally:
        os.umask(before)
    assert int(target.read_text()) == mode and target.stat().st_mode & 0o777 == 0o644
    assert list(tmp_path.iterdir()) == [target]
