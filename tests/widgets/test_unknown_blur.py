import numpy as np
from photographs import disc, hook, psnr, shot
from qtpy.QtWidgets import QApplication

import napari_vtv as vtv
from napari_vtv.batch.tasks import Options


def test_deblur_finds_the_blur_and_shows_it_as_it_forms(bench):
    image, truth = shot(hook())
    bench.viewer.add_image(image, scale=(2, 2), translate=(50, 70))
    widget, seen = bench.open(task="deblur"), []
    bench.viewer.layers.events.inserted.connect(
        lambda event: event.value.events.data.connect(lambda _: seen.append(event.value.name))
    )
    (layer,) = bench.finish(widget)
    assert widget.blur.value == "auto"
    assert widget.image.value.data is image
    assert psnr(layer.data, truth, 4) > psnr(image, truth, 4) + 3
    found = bench.viewer.layers[-1]
    assert found.name == "Blur found"
    assert seen.count(found.name) >= 2
    np.testing.assert_allclose(found.data, layer.metadata["vtv"]["recipe"]["made_for"]["found_psf"])
    assert np.all(np.abs(found.extent.world[[0, 1], [0, 1]] - (50, 70 + 2 * 192)) < 10)

    widget.copy_python.native.click()
    exec(QApplication.clipboard().text(), names := {"image": image})
    assert np.abs(np.clip(names["result"].image, 0, 255) - layer.data).max() <= 1
    batch = widget.for_batch(Options({}, {})).recipe
    assert batch["psf"] == "auto"
    assert batch.get("found_psf") is None
    assert "lam" not in batch

    widget.lam.value = 100.0  # by hand, the blur and the encoding stay
    recipe = bench.finish(widget)[-1].metadata["vtv"]["recipe"]
    assert (recipe["lam"], recipe["gamma"]) == (100, 2.2)
    np.testing.assert_allclose(recipe["made_for"]["found_psf"], found.data)


def test_the_blur_is_found_in_the_region_that_is_drawn(bench):
    image = np.hstack([shot(disc(radius), side=128)[0] for radius in (2, 5)])
    bench.viewer.add_image(image, scale=(2, 2))
    widget = bench.open(task="deblur")
    shapes = bench.viewer.add_shapes()
    assert widget.psf_region.value is shapes
    shapes.add_rectangles([[0, 260], [400, 600]])
    recipe = bench.finish(widget)[0].metadata["vtv"]["recipe"]
    assert recipe["psf_region"] == [0, 130, 128, 256]
    assert len(recipe["made_for"]["found_psf"]) >= 13


def test_a_recipe_brings_its_blur_and_an_older_one_stays_linear(bench):
    image = shot(disc(3), side=96)[0]
    bench.viewer.add_image(image)
    widget = bench.open()
    for given in ({"psf": "auto"}, {"psf": disc(3), "lam": 300, "max_iter": 20}):
        recipe = given if "lam" in given else given | vtv.suggest(image, **given)
        widget.use_settings(recipe)
        expected = np.clip(vtv.restore(image, **recipe).image, 0, 255)
        assert np.abs(bench.finish(widget)[-1].data - expected).max() <= 1
