"""Denoising with nothing tuned, beside peers that are tuned on the clean image."""

from functools import cache

import datasets
import numpy as np
from datasets import psnr, with_noise
from measuring import benchmark, best, installed, table, timed
from skimage.restoration import calibrate_denoiser, denoise_tv_chambolle

import napari_vtv as vtv
from napari_vtv import samples


def peer(image, weight):
    return denoise_tv_chambolle(image, weight, channel_axis=-1 if image.ndim == 3 else None)


def scores(image, clean, regret=True, starts=(0.7,)):
    """Return our PSNR, that without the stage, scikit-image's two, and the loss to the best λ."""
    ours = psnr(vtv.restore(image, **vtv.suggest(image)).image, clean)
    settings = vtv.suggest(image, low_rank=False)
    plain, sigma = psnr(vtv.restore(image, **settings).image, clean), np.std(image - clean)
    tuned = max(best(lambda w: psnr(peer(image, w), clean), k * sigma)[1] for k in starts)
    weights = {
        "weight": np.geomspace(0.02, 0.4, 7),
        "channel_axis": [-1 if image.ndim == 3 else None],
    }
    calibrated = calibrate_denoiser(image.astype(np.float32), denoise_tv_chambolle, weights)
    # The chosen weight is used plainly, which scores higher than its J-invariant form.
    untuned = psnr(peer(image, calibrated.keywords["denoiser_kwargs"]["weight"]), clean)

    def at(lam):
        if lam == settings["lam"]:
            return plain
        return psnr(
            vtv.restore(image, **settings | {"lam": lam, "tol": max(settings["tol"], 1e-3)}).image,
            clean,
        )

    lost = max(best(at, settings["lam"], 1.25)[1] - plain, 0.0) if regret else np.nan
    return ours, plain, tuned, untuned, lost


def summary(name, rows):
    ours, plain, tuned, untuned, lost = np.transpose(rows)
    lead = ours - tuned
    gap = f"{lost.mean():.2f}" if np.isfinite(lost).all() else ""
    return [
        name,
        ours.mean(),
        plain.mean(),
        f"{(ours - plain).min():+.2f}",
        tuned.mean(),
        f"{lead.mean():+.2f}",
        f"{lead.min():+.2f}",
        untuned.mean(),
        gap,
    ]


HEADINGS = (
    "images", "ours", "without the low-rank stage", "its least gain", "scikit-image, tuned",
    "our lead", "least lead", "`calibrate_denoiser`", "lost to our best λ",
)  # fmt: skip


def noisy_photographs(folder, sigma):
    photos = datasets.photographs(folder).values()
    return [(with_noise(clean, sigma / 255, seed), clean) for seed, clean in enumerate(photos)]


@benchmark
def photographs(folder):
    name = f"{len(datasets.photographs(folder))} {'Kodak' if folder else 'bundled'}"
    rows = {s: [scores(*p, s == 25) for p in noisy_photographs(folder, s)] for s in (15, 25, 50)}
    held = [summary(f"those held out, σ = {s}", each[1::3]) for s, each in rows.items()]
    return table(HEADINGS, [summary(f"{name}, σ = {s}", each) for s, each in rows.items()] + held)


@benchmark
def real_noise(folder):
    if folder is None:
        return None
    sets = {
        "FMD frames": datasets.pairs(folder / "fmd", "_raw", "_gt"),
        "three-channel micrographs": datasets.microscopy_pairs(folder),
        "camera crops": datasets.pairs(folder / "camera", "_real", "_mean"),
        "JPEG crops": datasets.pairs(folder / "camera-jpeg", "_real", "_mean"),
    }
    rows = []
    for name, pairs in sets.items():
        # On these the peer has several peaks, since it stops earlier with a larger weight.
        found = {scene: scores(*pair, starts=(0.7, 2, 6)) for scene, pair in pairs.items()}
        rows.append(summary(f"{len(found)} {name}", list(found.values())))
        if "channel" not in name:
            held = list(datasets.held_out(found).values())
            rows.append(summary(f"the {len(held)} of them held out", held))
    return table(HEADINGS, rows)


@benchmark
def cbm3d(folder):
    if not installed("bm3d"):
        return None
    import bm3d

    def ours(image):
        return vtv.restore(image, **vtv.suggest(image)).image

    first = noisy_photographs(folder, 25)[0][0]
    ours(first), bm3d.bm3d_rgb(first[:100, :100], 0.1)

    @cache
    def race(sigma, number):
        image, clean = noisy_photographs(folder, sigma)[number]
        own, own_seconds = timed(lambda: ours(image))
        peer, seconds = timed(lambda: bm3d.bm3d_rgb(image, sigma / 255))
        return psnr(own, clean), psnr(peer, clean), own_seconds, seconds

    every, rows = range(len(datasets.photographs(folder))), []
    for sigma, numbers in (*((sigma, every[1::3]) for sigma in (15, 25, 50)), (25, every)):
        own, peer, own_seconds, seconds = np.transpose([race(sigma, k) for k in numbers])
        name = f"all {len(own)}" if numbers == every else f"{len(own)} held out"
        times = own_seconds.mean(), f"{seconds.sum() / own_seconds.sum():.1f}"
        rows.append([name, sigma, own.mean(), peer.mean(), f"{(own - peer).min():+.2f}", *times])
    headings = "photographs", "σ", "ours, told nothing", "CBM3D, told σ", "least lead"
    return table((*headings, "our seconds", "its time over ours"), rows)


@benchmark
def clean_images(folder):
    found = [
        psnr(vtv.restore(c, **vtv.suggest(c)).image, c)
        for c in datasets.photographs(folder).values()
    ]
    return table(
        ("clean photographs", "mean dB to the input", "least"),
        [[len(found), np.mean(found), min(found)]],
    )


@benchmark
def flat_colours(folder):
    clean = samples.ellipses()
    image, rows = with_noise(clean, 0.1), []
    for norm, q in (("frobenius", 1), ("nuclear", 1), ("frobenius", 0.5), ("nuclear", 0.5)):
        lam, score = best(
            lambda lam, n=norm, q=q: psnr(
                vtv.restore(image, norm=n, q=q, lam=lam, data_range=1).image, clean
            ),
            8.0,
        )
        rows.append([norm, str(q), f"{lam:.1f}", score])
    return table(("norm", "q", "best λ", "dB"), rows)
