"""Saving and loading when the disk or the file is at fault."""

import os
import tracemalloc
import zipfile
from pathlib import Path

import pytest
from support import every_kernel
from support.fits import small_fit

import erpm
from erpm import ERPMError

FIXTURE = Path(__file__).parents[1] / "fixtures" / "saved_v1.erpm"


def test_a_read_only_file_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "final.erpm"
    path.write_text("precious")
    path.chmod(0o444)
    if os.access(path, os.W_OK):  # the superuser may write anything
        monkeypatch.setattr(os, "access", lambda *_, **__: False)
    with pytest.raises(PermissionError, match=r"read-only.*final\.erpm"):
        small_fit("ngroups").save(path)
    assert path.read_text() == "precious"


def test_an_error_names_the_file_that_was_asked_for(tmp_path, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(13, "Permission denied", str(draft))

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError, match=r"denied: '.*teams\.erpm'$"):
        small_fit("ngroups").save(tmp_path / "teams.erpm")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("padded", ["arrays/0.npy", "erpm.json"])
def test_an_oversized_member_is_refused_before_it_is_inflated(tmp_path, padded):
    path, padding = tmp_path / "padded.erpm", b" " * 40 * 2**20
    with zipfile.ZipFile(FIXTURE) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name) + (padding if name == padded else b""))
    load = erpm.load
    tracemalloc.start()
    try:
        with pytest.raises(ERPMError, match="damaged"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < len(padding) / 10
    finally:
        tracemalloc.stop()


def test_saving_without_an_own_term_keeps_the_check_on_it(tmp_path):
    path = tmp_path / "again.erpm"
    erpm.load(FIXTURE).save(path)
    erpm.load(path, terms=[every_kernel.best_in_law])
    with pytest.raises(ERPMError, match="Pass the function that was fitted"):
        erpm.load(path, terms={"best_in_law": lambda *columns: -1.0})
