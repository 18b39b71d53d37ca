"""Bursts that move as real ones do, each beside the same burst without its flaw.

    python benchmarks/bursts.py [--data DIR]

scales their constants in `napari_vtv.measure.fitted` down and up, on scenes that are not held out.
"""

import argparse
import warnings
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import cameras
import numpy as np
from datasets import psnr
from measuring import benchmark, table
from scipy import ndimage

import napari_vtv as vtv
from napari_vtv.measure.fitted import FITTED

SIDE, RIM, FRAMES, UPSCALE = 192, 48, 8, 2
FLAWS = (
    "none", "a roll of up to 3°", "a zoom of up to 3%", "a ripple of 1 pixel", "a moving object",
    "a drift of a quarter", "a frame of something else", "a shaken frame", "fading by a third",
)  # fmt: skip


def recorded(scene, flaw, rng):
    """Return grey frames, the truth, and the noise's standard deviation."""
    places, frames = np.indices((SIDE, SIDE)) - (SIDE - 1) / 2, []
    sigma, shifts = 0.004 * 5 ** rng.random(), rng.uniform(-3, 3, (FRAMES, 2))
    noise = rng.normal(0, sigma, (FRAMES, SIDE // UPSCALE, SIDE // UPSCALE))
    for k, shift in enumerate(shifts * (np.arange(FRAMES) > 0)[:, None]):
        size, seen = rng.uniform(-1, 1) * (k > 0), scene.copy()
        angle = np.radians(3 * size) * ("roll" in flaw)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        at = np.tensordot(turn, places, 1) * (1 + 0.03 * size * ("zoom" in flaw))
        at += 2 * size * np.sin(places[::-1] / 35 + k) * ("ripple" in flaw)
        at += np.reshape(shift + np.array([2.5, 6.3]) * k * ("drift" in flaw), (2, 1, 1))
        if "object" in flaw:
            seen[100:120, 70 + 15 * k : 90 + 15 * k] = 0.9 * scene[20:40, 20:40] ** 0.3
        if k == 3 and "frame" in flaw:
            seen = seen.T if "else" in flaw else ndimage.uniform_filter1d(seen, 11)
        frames.append(ndimage.map_coordinates(seen, at + (len(scene) - 1) / 2, mode="reflect"))
        frames[k] *= 1 - k / (3 * FRAMES) * ("fading" in flaw)
    small = np.reshape(frames, (FRAMES, -1, UPSCALE, SIDE // UPSCALE, UPSCALE)).mean(axis=(2, 4))
    return small + noise, frames[0], sigma


def drawn(photo, number, flaw):
    rng, side = np.random.default_rng(number), SIDE + 2 * RIM
    y, x = (rng.integers(n - side) for n in photo.shape[:2])
    return recorded(photo[y : y + side, x : x + side].mean(axis=2), flaw, rng)


def scores(photo, number, flaw):
    """Return the PSNR with nothing tuned, that of one frame enlarged, and the noise over true."""
    warnings.simplefilter("ignore")
    frames, truth, sigma = drawn(photo, number, flaw)
    settings = vtv.suggest(frames, upscale=UPSCALE)
    one = ndimage.zoom(frames[0], UPSCALE, grid_mode=True, mode="reflect")
    dark, floor, gain = settings["noise_model"][0]
    found = np.sqrt(floor + gain * np.maximum(frames - dark, 0).mean())
    return psnr(vtv.restore(frames, **settings).image, truth), psnr(one, truth), found / sigma


@benchmark
def bursts(folder):
    photos, rows = cameras.scenes(folder, True), []
    found = [np.transpose([scores(p, k, flaw) for k, p in enumerate(photos)]) for flaw in FLAWS]
    flawless = found[0][0]
    for flaw, (ours, one, noise) in zip(FLAWS, found, strict=True):
        lost = f"{np.mean(ours - flawless):+.2f} ({np.min(ours - flawless):+.2f})"
        rows.append([flaw, ours.mean(), lost, f"{np.min(ours - one):+.1f}", np.median(noise)])
    headings = "dB", "over no flaw (least)", "least over one frame", "noise found over true"
    return table(("flaw", *headings), rows)


def with_constants(folder, number, flaw, constants):
    """Return the PSNR of one model, with the motion and the ghosts found under some constants."""
    warnings.simplefilter("ignore")
    frames, truth, sigma = drawn(cameras.scenes(folder, False)[number], number, flaw)
    model = {"regularizer": "hessian", "lam": 2.5 / sigma, "data_range": 1, "tol": 1e-3}
    with mock.patch.multiple(FITTED, **constants):
        result = vtv.restore(frames, upscale=UPSCALE, warps="auto", ghosts=True, **model)
    return psnr(result.image, truth)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real images: see datasets.py")
    folder = parser.parse_args().data
    (finer, each), far = FITTED.warp_costs, FITTED.frame_far_off
    tried = [{"warp_costs": (a * finer, b * each)} for a, b in ((0.3, 1), (3, 1), (1, 0.5), (1, 2))]
    tried += [{"frame_far_off": step * far} for step in (0.8, 1.3)]
    cases = [(k, flaw) for k in range(len(cameras.scenes(folder, False))) for flaw in FLAWS]
    with Pool() as pool:
        present, *others = (
            np.array(pool.starmap(partial(with_constants, folder, constants=constants), cases))
            for constants in ({"frame_far_off": far}, *tried)
        )
    for constants, gains in zip(tried, others - present, strict=True):
        print(f"{constants}: {gains.mean():+.3f} ± {gains.std() / len(gains) ** 0.5:.3f} dB")
