import numpy as np
import pytest
from oracles import noisy, psnr
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_vtv as vtv
from napari_vtv import samples
from napari_vtv.tuning.search import match, minimise

PHOTO = data.chelsea()[40:232, 120:312] / 255


def tuned_peer(image, clean):
    return max(
        psnr(denoise_tv_chambolle(image, w, channel_axis=-1), clean)
        for w in np.geomspace(0.03, 0.2, 7)
    )


@pytest.mark.parametrize(
    "model", [{}, {"norm": "linf11"}, {"q": 0.75}, {"regularizer": "tgv"}], ids=str
)
def test_the_automatic_lam_is_near_the_best_and_leaves_the_model(model):
    image = noisy(PHOTO, 0.08)
    result = vtv.restore(image, **model, lam="auto")
    others = [
        vtv.restore(image, **model, lam=k * result.recipe["lam"], tol=1e-3)
        for k in (0.7, 0.85, 1.2, 1.45)
    ]
    assert psnr(result.image, PHOTO) > max(psnr(other.image, PHOTO) for other in others) - 0.3
    assert (
        result.recipe.items() >= ({"regularizer": "tv", "norm": "nuclear", "q": 1} | model).items()
    )


def test_a_photograph_is_restored_in_luminance_and_chroma():
    image = noisy(PHOTO)
    settings = vtv.suggest(image)
    assert settings == vtv.suggest(image)
    assert settings["color_space"] == "opponent"
    assert psnr(vtv.restore(image, **settings).image, PHOTO) > tuned_peer(image, PHOTO) + 1


def test_fluorescence_gets_a_soft_model_for_photon_noise():
    clean = np.moveaxis(samples.cells(256, seed=2), 0, 2) + 0.02
    image = np.random.default_rng(0).poisson(20 * clean) / 20
    settings = vtv.suggest(image)
    assert (settings["regularizer"], settings["data_term"], settings["color_space"]) == (
        "hessian",
        "anscombe",
        "native",
    )
    assert psnr(vtv.restore(image, **settings).image, clean) > tuned_peer(image, clean) + 1


def test_flat_colours_get_nonconvex_tv():
    settings = vtv.suggest(noisy(samples.ellipses(256, seed=5)))
    assert (settings["regularizer"], settings["q"]) == ("tv", 0.5)


@pytest.mark.parametrize("clean", [PHOTO, samples.ellipses(128)], ids=["photograph", "drawing"])
def test_a_clean_image_comes_back_almost_unchanged(clean):
    assert psnr(vtv.restore(clean, **vtv.suggest(clean)).image, clean) > 42


@pytest.mark.parametrize(
    "pinned", [{"norm": "spectral", "lam": 9.0}, {"solver": "fgp"}, {"solver": "irl1"}], ids=str
)
def test_what_is_pinned_is_kept(pinned):
    image = noisy(PHOTO[:48, :48])
    settings = vtv.suggest(image, **pinned)
    assert settings.items() >= pinned.items()
    assert np.isfinite(vtv.restore(image, **settings).image).all()


def test_searches_find_a_known_minimum_and_root():
    assert minimise(lambda lam: np.log(lam / 37) ** 2, 2.0)[0] == pytest.approx(37)
    assert match(np.sqrt, 3.0, 100.0) == pytest.approx(9, rel=0.01)


def test_a_wide_hole_does_not_change_the_choice_for_the_rest():
    image = noisy(PHOTO, 0.05)
    holed = image.copy()
    holed[:, :110] = np.nan
    whole, cropped = vtv.suggest(holed), vtv.suggest(image[:, 110:])
    with pytest.warns(UserWarning, match="NaN"):
        rest = vtv.restore(holed, **whole).image[:, 110:]
    alone = vtv.restore(image[:, 110:], **cropped).image
    assert psnr(rest, PHOTO[:, 110:]) > psnr(alone, PHOTO[:, 110:]) - 0.4
