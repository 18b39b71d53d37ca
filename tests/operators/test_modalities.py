"""Each kind of microscope against a simulation of its scan, and a PSF that changes with depth."""

from functools import partial

import numpy as np
import pupils
import pytest
from pupils import LIGHT, NA, OIL
from scipy import ndimage, signal

from napari_vtv.backends.fourier import transform
from napari_vtv.operators.blended import BlendedBlur
from napari_vtv.psf import microscope

PIXEL, STEP, SIZE = 0.03, 0.3, 512
AIRY = 1.22 * LIGHT / NA
ROWS, COLUMNS = PIXEL * (np.indices((SIZE, SIZE)) - SIZE // 2)


def beam(light):
    return pupils.focus(STEP * np.arange(-3, 4), PIXEL, SIZE, light)


def through(beams, holes):
    return signal.fftconvolve(beams, holes[None, 1:, 1:], "same", axes=(1, 2))


def hole(radius, y=0.0, x=0.0):
    return np.clip((radius - np.hypot(ROWS - y, COLUMNS - x)) / PIXEL + 0.5, 0, 1)


def disc_of_holes():
    steps = np.mgrid[-4:5, -4:5].reshape(2, -1).T @ np.array([[0, 1], [0.75**0.5, 0.5]])
    return sum(hole(AIRY / 2, *place) for place in 4 * AIRY * steps)


SCANS = {
    "confocal": (
        {"excitation": 0.405, "pinhole": 1.5},
        lambda: beam(0.405) * through(beam(LIGHT), hole(0.75 * AIRY)),
    ),
    "two-photon": ({"excitation": 0.92}, lambda: beam(0.92) ** 2),
    "spinning-disc": (
        {"excitation": 0.488, "pinhole": 1, "pinhole_pitch": 4},
        lambda: beam(LIGHT) * through(beam(0.488), disc_of_holes()),
    ),
    "light-sheet": (
        {"sheet": 1.2},
        lambda: beam(LIGHT) * np.exp(-((STEP * np.arange(-3, 4) / 0.7207) ** 2))[:, None, None],
    ),
}


@pytest.mark.parametrize("modality", SCANS)
def test_a_psf_is_what_scanning_a_point_gives(modality):
    arguments, scan = SCANS[modality]
    psf = microscope(NA, LIGHT, OIL, (STEP, PIXEL, PIXEL), modality=modality, **arguments)
    found, expected = (
        each[
            tuple(
                slice(n // 2 - k, n // 2 + k + 1)
                for n, k in zip(each.shape, (3, 30, 30), strict=True)
            )
        ]
        / each.max()
        for each in (psf, scan())
    )
    np.testing.assert_allclose(found, expected, atol=0.02)
    np.testing.assert_allclose(found.sum(axis=(1, 2)), expected.sum(axis=(1, 2)), rtol=0.1)


def test_far_from_focus_a_spinning_disc_passes_the_open_share_of_its_area():
    lens = NA, LIGHT, OIL, (0.3, 0.1, 0.1)
    disc = microscope(*lens, modality="spinning-disc", pinhole=1, pinhole_pitch=3, planes=20)
    wide = microscope(*lens, planes=20)
    # Of the light of a focus, 84% lies within the Airy disc, and a little more in the other holes.
    passed = (disc / disc.max())[0].sum() / (wide / wide.max())[0].sum()
    assert passed == pytest.approx(np.pi / (2 * 3**0.5 * 3**2) / 0.84, rel=0.15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"modality": "two-photon"}, "needs excitation"),
        ({"modality": "light-sheet"}, "needs sheet"),
        ({"modality": "sted"}, "modality must be one of"),
        ({"modality": "confocal", "excitation": 488}, "same unit"),
    ],
)
def test_a_modality_says_what_it_lacks(arguments, message):
    with pytest.raises(ValueError, match=message):
        microscope(NA, LIGHT, OIL, (0.3, 0.1, 0.1), **arguments)


def test_the_psf_of_a_thin_stack_holds_the_haze_from_beyond_it():
    assert len(microscope(NA, LIGHT, OIL, (0.3, 0.1, 0.1), planes=3)) >= 41


def test_a_blended_blur_is_a_sum_of_convolutions_and_has_its_adjoint():
    rng, shape = np.random.default_rng(0), (9, 10, 12)
    psfs = rng.random((3, 2, 5, 3, 5))
    psfs /= psfs.sum(axis=(2, 3, 4), keepdims=True)
    blur = BlendedBlur(psfs, shape, exact=True).on(np, partial(transform, threads=1))
    image, data = (rng.random(s, np.float32) for s in ((2, *blur.domain), (1, 2, *shape)))
    planes = np.arange(blur.domain[0]) - blur.inside[0].start
    for c in range(2):
        weights = (np.interp(planes, (0, 4, 8), row)[:, None, None] for row in np.eye(3))
        each = (ndimage.convolve(w * image[c], h[c]) for w, h in zip(weights, psfs, strict=True))
        np.testing.assert_allclose(blur.apply(image)[0, c], sum(each)[blur.inside], atol=1e-5)
    products = np.vdot(blur.apply(image), data), np.vdot(image, blur.adjoint(data))
    assert products[0] == pytest.approx(products[1], rel=1e-5)
    assert np.linalg.norm(blur.apply(image)) <= blur.norm() * np.linalg.norm(image)
