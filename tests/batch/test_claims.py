"""No batch loses a result, and "skipped" means that this very input is done."""

import csv
import json
import os
import shutil
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr

from napari_vtv.batch import inputs, running
from napari_vtv.cli import main
from napari_vtv.io import files, recipes


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        values = np.random.default_rng(list(name.encode())).poisson(50, (24, 32))
        tifffile.imwrite(name, values.astype("u2"))


def run(line):
    return main(["restore", *line.split(), "--lam", "1e9"])


def results(folder="out"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.tif"))


def is_of(result, source):
    return np.array_equal(tifffile.imread(result), tifffile.imread(source))


def table():
    with open("s.csv", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def meanwhile(monkeypatch, action):
    """Do something once, after a file has been solved and before its result has its name."""
    write, due = files.write, [action]
    monkeypatch.setattr(files, "write", lambda *given: (due and due.pop()(), write(*given)))


@pytest.mark.parametrize("ending", ["tif", "ome.zarr"])
def test_a_result_that_appears_meanwhile_is_kept_with_its_recipe(monkeypatch, capsys, ending):
    write("one/a.tif", "two/a.tif")
    meanwhile(monkeypatch, lambda: run(f"two -o out --format {ending}"))
    assert run(f"one -o out --format {ending}") == 1
    result = Path(f"out/a.{ending}")
    assert np.array_equal(files.read(result).data, tifffile.imread("two/a.tif"))
    assert json.loads(recipes.beside(result).read_text("utf-8"))["input"]["path"] == "../two/a.tif"
    assert f"is the result of {Path('two/a.tif').absolute()}" in capsys.readouterr().err
    assert len(os.listdir("out")) == 2


def test_the_same_input_done_meanwhile_is_skipped(monkeypatch, capsys):
    write("in/a.tif")
    meanwhile(monkeypatch, lambda: run("in -o out"))
    assert run("in -o out") == 0
    assert "0 done, 1 skipped" in capsys.readouterr().out


@pytest.mark.parametrize("as_folder", [False, True])
def test_of_many_writers_at_once_exactly_one_gets_the_name(as_folder):
    ready, winners = threading.Barrier(8), []

    def attempt(number):
        try:
            with files.replacing(Path("a"), overwrite=False) as partial:
                zarr.create_group(partial, attributes={"n": number}) if as_folder else None
                for path in [partial.with_name("partial.txt"), *[partial] * (not as_folder)]:
                    path.write_text(str(number))
                ready.wait()
            winners.append(number)
        except OSError:
            pass

    threads = [threading.Thread(target=attempt, args=(number,)) for number in range(8)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    held = zarr.open("a").attrs["n"] if as_folder else int(Path("a").read_text())
    assert winners == [held] == [int(Path("a.txt").read_text())]


def test_a_name_that_a_killed_run_had_just_claimed_is_restored():
    write("in/a.tif")
    run("in -o out")
    Path("out/a.tif").write_bytes(b"")
    assert run("in -o out") == 0
    assert is_of("out/a.tif", "in/a.tif")


@pytest.mark.parametrize(
    "given", ["p/day1 p/day2", "p/*/img.tif", "p/**/*.tif", "p/day1/img.tif p/day2"]
)
def test_folders_are_mirrored(given):
    write("p/day1/img.tif", "p/day2/img.tif")
    assert run(f"{given} -o out --summary s.csv") == 0
    assert results() == [row["result"] for row in table()] == ["day1/img.tif", "day2/img.tif"]
    assert all(is_of(f"out/{name}", f"p/{name}") for name in results())


def test_a_patterns_results_stay_in_place_when_more_folders_come():
    write("p/day1/img.tif")
    run("p/**/*.tif -o out")
    write("p/day2/img.tif")
    assert run("p/**/*.tif -o out") == 0
    assert results() == ["day1/img.tif", "day2/img.tif"]


def test_no_message_leads_to_the_loss_of_another_inputs_result(capsys):
    write("day1/img.tif", "day2/img.tif", "day2/more.tif")
    run("day1 day2/more.tif -o unused"), run("day1 -o out"), run("day2 -o out")
    assert run("day2 -o out") == 1
    assert "overwrite" not in "".join(capsys.readouterr())
    assert is_of("out/img.tif", "day1/img.tif")


def test_a_given_name_that_is_another_inputs_gets_a_number(capsys):
    write("a.tif", "b.tif")
    assert [run(f"{name}.tif -o o.ome.tif") for name in "abb"] == [0, 0, 0]
    assert (is_of("o.ome.tif", "a.tif"), is_of("o 2.ome.tif", "b.tif")) == (True, True)
    assert "so this one is o 2.ome.tif" in capsys.readouterr().out
    assert not Path("o 3.ome.tif").exists()


@pytest.mark.parametrize("large", [False, True])
def test_a_changed_input_is_not_skipped_and_a_moved_one_is(monkeypatch, capsys, large):
    monkeypatch.setattr(inputs, "_READ_BYTES", 160 if large else 10**6)
    write("in/a.tif")
    run("in -o out")
    shutil.move("in", "moved")
    assert run("moved -o out") == 0
    shutil.move("moved", "in")
    tifffile.imwrite("in/a.tif", tifffile.imread("in/a.tif")[::-1])
    os.utime("in/a.tif", (1e9, 1e9))
    assert run("in -o out") == 1
    assert "before this one was changed" in capsys.readouterr().err


def test_a_file_of_unknown_origin_is_neither_replaced_nor_called_done(capsys):
    write("in/a.tif", "out/a.tif")
    before = Path("out/a.tif").read_bytes()
    assert run("in -o out") == 1
    assert "nothing says that it is this input's result" in capsys.readouterr().err
    assert Path("out/a.tif").read_bytes() == before


def test_the_table_is_written_as_the_batch_goes_and_is_mended_from_the_recipes(monkeypatch):
    write("in/a.tif", "in/b.tif")
    seen, attempt = [], running._attempt

    def watched(*given):
        seen.append(len(table()) if Path("s.csv").exists() else 0)
        return attempt(*given)

    monkeypatch.setattr(running, "_attempt", watched)
    assert main(["restore", "in", "-o", "out", "--lam", "1e5", "--summary", "s.csv"]) == 0
    assert seen == [0, 1]
    whole = table()
    assert all(row["noise"] and row["doubts"] for row in whole)
    os.remove("s.csv")
    assert run("in -o out --summary s.csv") == 0
    same = {"status": "", "notes": ""}
    assert [row | same for row in table()] == [row | same for row in whole]


@pytest.mark.parametrize(
    "line", ["in/**/*.tif -o in/out", "in/** -o in/out --format ome.zarr", "in -o in --format png"]
)
def test_a_batch_whose_output_lies_among_its_inputs_can_be_run_again(capsys, line):
    write("in/a.tif")
    assert run(line) == 0
    before = sorted(Path("in").rglob("*"))
    assert run(line) == 0
    assert sorted(Path("in").rglob("*")) == before
    assert "0 done, 1 skipped, 0 failed" in capsys.readouterr().out


def test_results_can_be_the_inputs_of_another_batch():
    write("in/a.tif")
    run("in -o out/first")
    assert run("out/first -o out") == 0
    assert results() == ["a.tif", "first/a.tif"]


def test_a_full_disk_is_told_in_sizes_that_differ(monkeypatch, capsys):
    write("a.tif")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=900))
    assert run("a.tif -o b.tif") == 1
    assert "needs 1.54 kB, and only 900 bytes" in capsys.readouterr().err


def claiming(key):
    one = np.ones((32, 32), "u1")
    tifffile.imwrite("a.tif", one, ome=True)
    text = tifffile.tiffcomment("a.tif").replace(f'{key}="1"', f'{key}="2000000000"')
    text = f"ImageJ=1.54\n{key}=2000000000\nimages=2000000000\n" if key == "frames" else text
    tifffile.imwrite("a.tif", one, description=text, metadata=None, compression="zlib")
    return Path("a.tif")


@pytest.mark.parametrize("key", ["SizeT", "SizeZ", "SizeC", "PlaneCount", "frames", "chunks"])
def test_a_small_file_that_claims_billions_of_planes_is_refused(key):
    if key == "chunks":
        zarr.create_array("a.zarr", shape=(2 * 10**9, 8, 8), chunks=(1, 8, 8), dtype="u1")
    with pytest.raises(ValueError, match="its header claims"):
        files.read_all(Path("a.zarr") if key == "chunks" else claiming(key))


def test_a_recipe_with_very_many_keys_is_refused():
    """Were each key compared with every other, this would run into the time limit."""
    Path("r.json").write_text(json.dumps(dict.fromkeys(map(str, range(500_000)), 1)))
    with pytest.raises(ValueError, match="no argument '0'"):
        recipes.load(Path("r.json"))


def test_a_saturation_below_the_image_is_off_or_refused(capsys):
    write("a.tif")
    tifffile.imwrite("psf.tif", np.ones((3, 3), "f4"))
    line = "a.tif --psf psf.tif --max-iter 9 -o"
    assert [run(f"{line} {k}.tif --saturation {k}") for k in ("0", "off", "9")] == [0, 0, 1]
    assert is_of("0.tif", "off.tif")
    assert "brighter than the saturation of 9" in capsys.readouterr().err
