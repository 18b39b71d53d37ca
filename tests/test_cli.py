import csv
import errno
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import tifffile
from oracles import steps_and_noise

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.io import tiff_writing
from napari_vtv.pipeline import tiles

IMAGE = steps_and_noise((40, 48, 3)).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    for name in "ac":
        tifffile.imwrite(f"in/{name}.tif", IMAGE, photometric="rgb")
    return tmp_path


def run(line):
    return main(line.split())


def test_a_bad_file_is_reported_and_the_rest_go_on(folder, capsys):
    (folder / "in/b.tif").write_bytes((folder / "in/a.tif").read_bytes()[:5000])
    (folder / "in/notes.txt").write_text("not an image")
    assert run("restore in absent.png -o out --lam 8") == 1
    printed = capsys.readouterr()
    assert "2 done, 0 skipped, 2 failed" in printed.out
    assert "b.tif" in printed.err
    assert "absent.png" in printed.err
    assert sorted(os.listdir("out")) == ["a.tif", "a.tif.vtv.json", "c.tif", "c.tif.vtv.json"]


def test_what_is_done_is_skipped_unless_asked(folder, capsys):
    assert run("restore in/a*.tif -o out --lam 8") == 0
    assert "--overwrite" not in capsys.readouterr().out
    before = (folder / "out/a.tif").read_bytes()
    assert run("restore in -o out --lam 2") == 0
    assert (folder / "out/a.tif").read_bytes() == before
    assert "Add --overwrite" in capsys.readouterr().out
    assert run("restore in -o out --lam 2 --overwrite") == 0
    assert (folder / "out/a.tif").read_bytes() != before


@pytest.mark.parametrize("line", ["in -o in", "in/a.tif -o in/../in/a.tif", "in/a.tif -o link.tif"])
def test_an_input_is_never_overwritten(line, capsys):
    os.link("in/a.tif", "link.tif")
    assert run(f"restore {line} --lam 2 --overwrite") == 1
    assert "overwrite an input" in capsys.readouterr().err
    assert np.array_equal(tifffile.imread("in/a.tif"), IMAGE)


def test_a_full_disk_leaves_the_old_result_and_no_other_file(folder, monkeypatch, capsys):
    def fill_up(path, *_, **__):
        path.write_bytes(b"II*\0")
        raise OSError(errno.ENOSPC, "No space left on device")

    run("restore in/a.tif -o out --lam 8")
    before = {path: path.read_bytes() for path in (folder / "out").iterdir()}
    monkeypatch.setattr(tiff_writing, "write", fill_up)
    assert run("restore in -o out --lam 2 --overwrite") == 1
    assert {path: path.read_bytes() for path in (folder / "out").iterdir()} == before
    assert "No space left" in capsys.readouterr().err


def test_with_no_model_option_the_model_is_suggested_and_its_recipe_repeats_it():
    assert run("restore in/a.tif -o a.tif") == 0
    assert np.array_equal(tifffile.imread("a.tif"), vtv.restore(IMAGE, **vtv.suggest(IMAGE)).image)
    assert run("restore in/a.tif -o b.tif --recipe a.tif.vtv.json") == 0
    assert np.array_equal(tifffile.imread("b.tif"), tifffile.imread("a.tif"))


def test_a_psf_a_mask_and_a_burst_come_from_files():
    psf, mask = np.arange(6.0).reshape(2, 3), IMAGE[..., 0] > 0.9
    tifffile.imwrite("psf.tif", psf)
    tifffile.imwrite("mask.tif", mask.astype(np.uint8))
    tifffile.imwrite("burst.tif", np.stack([IMAGE, IMAGE]), photometric="rgb")
    task = "--psf psf.tif --raw-psf --mask mask.tif --upscale 2"
    assert run(f"restore burst.tif -o b.tif {task} --lam 50 --max-iter 9") == 0
    expected = vtv.restore([IMAGE, IMAGE], psf=psf, mask=mask, upscale=2, lam=50, max_iter=9).image
    assert np.array_equal(tifffile.imread("b.tif"), expected)


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        ("--batch-axes 1", {"batch_axes": (0, 1), "channel_axis": 2}),
        ("--channel-axis 2", {"batch_axes": (0,), "channel_axis": 2, "spacing": (4, 1, 1)}),
        ("--channel-axis none", {"batch_axes": (0, 2), "channel_axis": None, "spacing": (4, 1, 1)}),
    ],
)
def test_naming_one_axis_leaves_the_others_as_the_file_has_them(option, expected):
    stack = np.random.default_rng(0).random((2, 3, 2, 9, 11), np.float32)
    metadata = {"axes": "TZCYX", "spacing": 4, "unit": "um"}
    tifffile.imwrite("s.tif", stack, imagej=True, metadata=metadata)
    assert run(f"restore s.tif -o b.tif --lam 9 {option}") == 0
    assert np.array_equal(tifffile.imread("b.tif"), vtv.restore(stack, lam=9, **expected).image)


def test_a_recipe_made_slice_by_slice_stays_so_and_suits_a_file_with_holes():
    stack = np.moveaxis(IMAGE, 2, 0).copy()
    tifffile.imwrite("s.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    assert run("restore s.tif -o a.tif --lam 9 --axes TYX --data-range 1") == 0
    stack[0, 0, 0] = np.nan
    tifffile.imwrite("s.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    assert run("restore s.tif -o b.tif --recipe a.tif.vtv.json") == 0
    np.testing.assert_allclose(
        tifffile.imread("b.tif")[1:], tifffile.imread("a.tif")[1:], atol=2e-3
    )


def test_a_burst_that_was_saved_as_calibrated_slices_is_enlarged():
    metadata = {"axes": "ZYX", "spacing": 4, "unit": "um"}
    tifffile.imwrite("s.tif", np.moveaxis(IMAGE, 2, 0), imagej=True, metadata=metadata)
    assert run("restore s.tif -o b.tif --upscale 2 --lam 50 --max-iter 5") == 0
    assert tifffile.imread("b.tif").shape == (80, 96)


def test_a_mask_is_never_overwritten():
    tifffile.imwrite("a.tif", IMAGE[..., 0] > 0.9)
    assert run("restore in/a.tif -o . --mask a.tif --lam 5 --overwrite") == 1
    assert tifffile.imread("a.tif").dtype == bool


def test_a_damaged_psf_file_is_named(folder, capsys):
    tifffile.imwrite("psf.tif", IMAGE[..., 0], compression="zlib")
    (folder / "psf.tif").write_bytes((folder / "psf.tif").read_bytes()[:3000])
    assert run("restore in -o out --psf psf.tif") == 2
    assert "psf.tif: it is damaged" in capsys.readouterr().err


def test_compare_takes_a_shared_solver_that_only_its_variants_fit(capsys):
    assert run("compare in/a.tif --solver irl1 --q 0.5 0.7 --lam 5 --max-iter 5") == 0
    assert "q=0.7" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("restore in -o out --norm nope", "norm must be one of"),
        ("restore in -o out.tif", "must be a folder"),
        ("restore in/a.tif -o out.bmp", "end in one of"),
        ("restore in/a.tif -o out.png --lam 3", "cannot hold float32"),
        ("restore in/a.tif -o out --axes ZYXCT", "axes must be 3"),
        ("restore in -o out --recipe none.json", "none.json"),
        ("compare in/a.tif --norm spectral --q 0.5 0.2", "q < 1 is not defined"),
    ],
)
def test_a_bad_command_says_why(line, cause, capsys):
    assert run(line) != 0
    assert cause in capsys.readouterr().err


def test_compare_prints_and_writes_a_table(folder, capsys):
    assert run("compare in/a.tif --reference in/c.tif --norm nuclear l111 --lam 4 40 -o t.csv") == 0
    assert "l111, lam=40" in capsys.readouterr().out
    assert len((folder / "t.csv").read_text().splitlines()) == 5


def test_info_reports_the_gpu_or_why_there_is_none(capsys):
    assert run("info") == 0
    printed = capsys.readouterr().out
    assert "GPU: none in use, because" in printed or "they agree" in printed


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_keeps_what_is_done_and_leaves_nothing_else():
    tifffile.imwrite("in/c.tif", np.tile(IMAGE, (25, 25, 1)), photometric="rgb")
    line = "-m napari_vtv restore in -o out --lam 8 --tol 0 --max-iter 30000"
    with subprocess.Popen(
        [sys.executable, "-u", *line.split()], stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout.readline().startswith("done")
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert sorted(os.listdir("out")) == ["a.tif", "a.tif.vtv.json"]


def test_local_workers_give_the_same_result():
    assert run("restore in/a.tif -o b.tif --lam 8 --workers 1") == 0
    assert np.array_equal(tifffile.imread("b.tif"), vtv.restore(IMAGE, lam=8).image)


def test_a_cluster_finishes_although_a_worker_is_killed(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(tiles, "_TILE_BYTES", 1)
    image = np.tile(IMAGE, (15, 15, 1))
    tifffile.imwrite("big.tif", image, photometric="rgb")
    killed = []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            for worker in list(cluster.scheduler.workers.values()):
                if not killed and any(
                    "restore" in str(task.key) for task in list(worker.processing)
                ):
                    (nanny,) = (
                        n for n in cluster.workers.values() if n.worker_address == worker.address
                    )
                    killed.append(nanny.pid)
                    psutil.Process(nanny.pid).kill()
            time.sleep(0.01)

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        where = f"--scheduler {cluster.scheduler_address}"
        status = run(f"restore big.tif -o b.tif --lam 10 --data-range 1 {where}")
        killer.join()
    assert killed
    assert status == 0
    np.testing.assert_allclose(
        tifffile.imread("b.tif"), vtv.restore(image, lam=10, data_range=1).image, atol=5e-3
    )


def test_a_summary_has_a_row_for_each_file_and_loses_none_of_an_earlier_batch(folder):
    def rows(name="t.csv"):
        with open(name, encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))

    command = ["-o", "out", "--lam", "5", "--summary", "t.csv"]
    assert main(["restore", "in/a.tif", *command]) == 0
    (first,) = rows()
    assert float(first["noise"]) == pytest.approx(0.1, rel=0.15)
    assert (float(first["mean change (%)"]), float(first["peak change (%)"]) < 0) == (0, True)
    assert main(["restore", "in", *command]) == 0
    assert (rows()[0], rows()[1]["result"]) == (first, "c.tif")
    (folder / "t.csv").write_text("my,own")
    assert main(["restore", "in", *command, "--overwrite"]) == 0
    assert ((folder / "t.csv").read_text(), len(rows("t 2.csv"))) == ("my,own", 2)
