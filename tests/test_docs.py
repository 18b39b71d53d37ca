import doctest
import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from oracles import steps_and_noise

from napari_vtv.cli import flags, main
from napari_vtv.model.data_terms import DATA_TERMS
from napari_vtv.model.norms import NORMS
from napari_vtv.model.regularizers import REGULARIZERS
from napari_vtv.pipeline import public
from napari_vtv.solvers.table import SOLVERS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page, text in PAGES.items() if blocks(text, "python")], ids=lambda p: p.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(PAGES[page], "python"):
        exec(block, names)
    assert np.isfinite(np.asarray(names["result"].image)).all()


def test_the_docstrings_example_runs():
    assert doctest.testmod(public) == (0, 3)


def test_the_batch_pages_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scans").mkdir()
    image = steps_and_noise((24, 24, 3)).astype(np.float32)
    for name in ("scans/a.tif", "clean.tif"):
        tifffile.imwrite(name, image, photometric="rgb")
    tifffile.imwrite("stack.tif", np.moveaxis(image, 2, 0), photometric="minisblack")
    tifffile.imwrite("psf.tif", np.ones((2, 3, 3)), photometric="minisblack")
    Path("recipe.json").write_text('{"lam": 9}')
    lines = blocks(PAGES[ROOT / "docs/batch.md"], "sh")[0].splitlines()
    assert [main(shlex.split(line, comments=True)[1:]) for line in lines] == [0] * len(lines)


def test_the_tables_of_models_are_the_codes():
    text = PAGES[ROOT / "docs/models.md"]
    for name, entry in (*NORMS.items(), *REGULARIZERS.items(), *DATA_TERMS.items()):
        assert f"| `{name}` | {entry.label} | {entry.formula} |" in text
    for name, entry in SOLVERS.items():
        assert f"| `{name}` | {entry.scope} |" in text


def test_the_docstring_groups_every_argument_of_the_signature():
    groups = flags.described()
    assert sorted(name for texts in groups.values() for name in texts) == sorted(
        inspect.signature(public.restore).parameters.keys() - {"image"}
    )
    assert groups["The image's axes"]["spacing"].endswith("By default voxels are cubes.")


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
            target = (page.parent / name).resolve() if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(PAGES[target]), f"{page.name}: {name}#{anchor}"
