"""A short run for every entry of the tables of models and solvers, to hold backends against."""

import numpy as np

import napari_vtv as vtv
from napari_vtv.model.data_terms import DATA_TERMS
from napari_vtv.model.norms import NORMS
from napari_vtv.model.regularizers import REGULARIZERS
from napari_vtv.solvers.table import SOLVERS

PSF = np.array([[1.0, 2.0, 0.5], [0.0, 3.0, 1.0]])
MASK = np.arange(35).reshape(5, 7) % 4 == 1

_CAMERA = {"data_term": "camera", "noise_model": [0, 0.01, 0.1]}
_NEEDS = {
    "camera": {
        "psf": PSF,
        "regularizer": "hessian",
        "alpha": 0,
        "background": 0.1,
        "channel_weights": (1, 2, 0.5),
    },
    "irl1": {"q": 0.5},
    "lifting": {"q": 0.5, "shape": (5, 7, 1), "labels": 4},
    "admm-fourier": {"psf": PSF, "color_space": "opponent"},
    "scaled-gradient": {"psf": PSF, "mask": MASK, **_CAMERA, "shape": (5, 7, 1)},
    "richardson-lucy": {"psf": PSF, "data_term": "poisson"},
    "fista": {"psf": PSF},
    "arrow-hurwicz": {"data_term": "l1"},
    "admm": {"regularizer": "ic", "norm": "frobenius", "color_space": "opponent"},
}

CASES = {
    "deepening": {
        "shape": (3, 3, 5, 1),
        "spacing": (2, 0.6, 0.6),
        "deepening": 1,
        **_CAMERA,
        "optics": {
            "na": 1.3,
            "index": 1.5,
            "wavelength": 0.5,
            "sample_index": 1.35,
            "modality": "confocal",
        },
        "depth_weight": 2,
    },
    "encoded": {"psf": PSF, "solver": "admm-fourier", "gamma": 2.2, "clipped_at": 0.9},
    **{name: {"norm": name} for name in NORMS},
    **{f"{name}-q": {"norm": name, "q": 0.75} for name, n in NORMS.items() if n.allows_small_q},
    **{name: {"regularizer": name, "norm": "frobenius"} for name in REGULARIZERS if name != "tv"},
    **{
        name: {"data_term": name, "noise_model": [0, 0.01, 0.1], **_NEEDS.get(name, {})}
        for name in DATA_TERMS
        if name != "l2"
    },
    **{name: {"solver": name, **_NEEDS.get(name, {})} for name in SOLVERS},
    "half": {"q": 0.5, "huber": 0.02},
    "potts": {"q": 0.0, "norm": "frobenius"},
    "volume": {"shape": (3, 3, 5, 3), "spacing": (2, 1, 1)},
    "many-channels": {"shape": (5, 7, 9)},
    "holes": {"mask": MASK, "gradient": "balanced", "norm": "frobenius"},
    "blur": {"psf": PSF, "mask": MASK, "data_term": "poisson", "border": "open"},
    "burst": {"shape": (2, 3, 3, 3), "upscale": 2, "shifts": [[0, 0], [0.4, -0.3]]},
}


def run(name, device, iterations=3):
    arguments = dict(CASES[name])
    image = np.random.default_rng(0).random(arguments.pop("shape", (5, 7, 3)))
    common = {"lam": 20, "data_range": 1, "channel_axis": -1, "tol": 0, "max_iter": iterations}
    return vtv.restore(image, **common, **arguments, init="image", device=device)


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours.image, theirs.image, atol=2e-4)
    np.testing.assert_allclose(ours.energy, theirs.energy, rtol=1e-3)
