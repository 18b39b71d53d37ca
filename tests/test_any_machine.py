import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import tifffile

from napari_vtv.backends import cache
from napari_vtv.io import files

RUN = """
import napari_vtv as vtv
from napari_vtv import watch
with watch.watching(on_activity=print):
    print(vtv.restore([0.0, 0.0, 1.0, 1.0], lam=5, data_range=1).image.round(2))
"""


def python(code, *arguments, **environment):
    command = [sys.executable, *(["-c", code] if code else ["-m", "napari_vtv"]), *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace")


def compiles(**environment):
    said = python(RUN, **environment)
    assert "[0.1 0.1 0.9 0.9]" in said
    return "Compiling" in said


def test_a_cache_is_used_and_a_damaged_one_is_replaced(tmp_path):
    folder = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert compiles(**folder)
    first, *others = kernels = sorted(tmp_path.rglob("*.kernel"))
    first.write_bytes(b"")
    for path in others:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert compiles(**folder)
    assert not compiles(**folder)
    assert compiles(**folder, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert len(list(tmp_path.rglob("*.kernel"))) == 2 * len(kernels)


def test_a_run_needs_no_cache(tmp_path):
    (tmp_path / "file").touch()
    assert compiles(NUMBA_CACHE_DIR=str(tmp_path / "file"))


def test_the_next_folder_serves_where_the_first_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file/a", tmp_path / "b"])
    assert cache.Entry("a kernel").load() is None
    cache.Entry("a kernel").save(b"its code")
    assert (cache.Entry("a kernel").load(), cache.Entry("another").load()) == (b"its code", None)
    assert len(list(tmp_path.glob("b/*"))) == 1


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 processor")
def test_narrower_vectors_give_the_same_results(tmp_path):
    code = """
import sys, numpy as np, napari_vtv as vtv
image = np.random.default_rng(0).normal(np.indices((6, 40, 48))[2] // 12, 0.3)
patches = vtv.restore(image[0], lam=12, low_rank=True).image
stack = vtv.restore(image, psf=np.ones((3, 3, 3)), border="wrap", lam=30, tol=0, max_iter=9).image
np.save(sys.argv[1], [patches, *stack])
"""
    python(code, str(tmp_path / "own.npy"))
    python(code, str(tmp_path / "oldest.npy"), NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="")
    np.testing.assert_allclose(*map(np.load, tmp_path.glob("*.npy")), atol=3e-3)


def test_a_result_is_made_in_a_folder_that_inherits_its_permissions(tmp_path):
    """On Windows, the mode 0o700 becomes an access list that would stay with the file."""
    (tmp_path / "plain").mkdir()
    with files.replacing(tmp_path / "a.txt") as unfinished:
        assert unfinished.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode
        unfinished.touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.txt", "plain"]


def test_cupy_needs_no_home(tmp_path):
    pytest.importorskip("cupy")
    (tmp_path / "file").touch()
    said = python("", "info", HOME=str(tmp_path / "file"))
    assert "GPU" in said
    assert "cannot be imported" not in said


def test_a_name_that_the_log_cannot_hold_does_not_end_the_batch(tmp_path):
    for name in ("a_10\u03bcm.tif", "b.tif"):
        tifffile.imwrite(tmp_path / name, np.eye(8, dtype="f4"))
    arguments = "restore", str(tmp_path), "-o", str(tmp_path / "out"), "--lam", "8"
    assert "2 done" in python("", *arguments, PYTHONIOENCODING="cp1252")


def test_help_and_a_mistyped_option_wait_for_no_heavy_import():
    code = """
import contextlib, sys
from napari_vtv.cli import main
for line in ("--help", "restore --help", "restore a -o b --lamda 3"):
    with contextlib.suppress(SystemExit):
        main(line.split())
print({"scipy", "llvmlite", "dask", "zarr", "skimage", "tifffile", "napari"} & set(sys.modules))
"""
    assert python(code).splitlines()[-1] == "set()"
