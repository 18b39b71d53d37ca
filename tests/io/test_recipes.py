import csv
import json
import re
import shlex

import numpy as np
import pytest
import tifffile
from oracles import steps_and_noise

import napari_vtv as vtv
from napari_vtv.cli import main, options
from napari_vtv.cli.parser import parser
from napari_vtv.io import recipes, tables

IMAGE = steps_and_noise((12, 14, 3)).astype(np.float32)
#: A file of format version 1. Every later release has to read it as it stands.
VERSION_1 = """{
  "format": "napari-vtv recipe", "version": 1,
  "settings": {
    "regularizer": "tgv", "norm": "frobenius", "q": 0.5, "alpha": 0.4, "second_order": "diagonal",
    "stiffness": 1000.0, "xi": [0.01, -0.02], "huber": 0.0, "gradient": "forward", "lam": 6.5,
    "data_term": "l2", "noise_model": [[0.0, 1.0, 0.5]], "color_space": "opponent",
    "channel_weights": [1.0, 2.0, 1.0], "psf": [[1, 2], [3, 4]], "border": "open", "upscale": 2,
    "shifts": [[0.0, 0.0]], "solver": "pdhg-accelerated", "init": "image", "tol": 0.001,
    "max_iter": 20, "labels": 32, "channel_axis": 2, "batch_axes": [], "spacing": [1.0, 1.0],
    "data_range": 1.0, "device": "auto"
  }
}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_recipe_of_version_1_loads_whole_from_any_editor(tmp_path, encoding):
    (tmp_path / "r.json").write_bytes(VERSION_1.replace("\n", "\r\n").encode(encoding))
    settings = recipes.load(tmp_path / "r.json")
    migrated = {"gamma": 1, "shifts": None, "made_for": {"shifts": [[0, 0]]}}
    assert settings == json.loads(VERSION_1)["settings"] | migrated
    recipes.save(tmp_path / "again.json", settings | {"psf": np.array(settings["psf"])})
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(VERSION_1) | {
        "version": 3,
        "settings": settings,
    }


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 7', "version is 7"),
        ('"huber"', '"hubris"', "no argument 'hubris'"),
        ('"version": 1', '"version": 1, "author": ""', "unknown key 'author'"),
        ('"huber"', '"lam"', "'lam' twice"),
        ("6.5", '"high"', "lam must be"),
        ("6.5,", "6.5", "line 6"),
    ],
)
def test_a_faulty_recipe_says_what_is_wrong(tmp_path, old, new, cause):
    (tmp_path / "r.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=f"r.json.*{cause}"):
        recipes.load(tmp_path / "r.json")


def test_a_copied_call_and_command_repeat_the_run(tmp_path, monkeypatch):
    result = vtv.restore(IMAGE, data_term="anscombe", channel_weights=(1, 2, 1), spacing=(2, 1))
    names = {"image": IMAGE}
    exec(recipes.as_python(result.recipe), names)
    assert np.array_equal(names["result"].image, result.image)
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", IMAGE, photometric="rgb")
    command = recipes.as_command(result.recipe).replace("INPUT", "a.tif").replace("OUTPUT", "b.tif")
    assert main(shlex.split(command)[1:]) == 0
    assert np.array_equal(tifffile.imread("b.tif"), result.image)


def test_a_copied_command_has_only_the_quotes_that_every_shell_knows():
    settings = {"optics": {"na": 1.2, "modality": "confocal"}, "spacing": [0.3, 0.1], "lam": 1e-5}
    command = recipes.as_command(settings)
    # cmd.exe knows only double quotes, and they never nest.
    words = [word.strip('"') for word in re.findall(r'"[^"]*"|[^\s"]+', command)]
    assert words == shlex.split(command)
    assert not set(command) & set("\\$%`^&|<>")
    parsed = options.settings(parser().parse_args(words[1:]))[1]
    assert {name: parsed[name] for name in settings} == settings


@pytest.mark.parametrize(
    ("name", "cell"), [("=A1", "'=A1"), (" @x", "' @x"), ("-2", "'-2"), ('a,"µ"\nb', 'a,"µ"\nb')]
)
def test_a_name_in_a_table_stays_text(tmp_path, name, cell):
    tables.write_csv(tmp_path / "t.csv", name, vtv.compare(IMAGE, [{}], lam=4))
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["image"], row["lam"], row["psnr"]) == (cell, "4.0", "")
