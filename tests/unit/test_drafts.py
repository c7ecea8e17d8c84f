"""A file is replaced only by a whole one that has reached the disk."""

import os

import pytest

from hindstep._io.drafts import replacing
from hindstep._io.xdmf_index import Index


def test_each_index_is_synced_before_it_replaces_the_last(tmp_path, monkeypatch):
    path, synced = tmp_path / "u.xdmf", []

    def note(descriptor):
        if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
            synced.append(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", note)
    index = Index(path)
    for time in (0, 1):
        synced.clear()
        index.add(time, "", {})
        index.publish()
        assert synced == [path.stat().st_ino, tmp_path.stat().st_ino]


@pytest.mark.parametrize("shared", [False, True])
def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path, shared):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="full"), replacing(tmp_path / "a", shared=shared) as draft:
        draft.write_text("half")
        raise OSError("full")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
