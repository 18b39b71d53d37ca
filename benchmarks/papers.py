"""The papers' figures and claims, beside ours."""

from functools import partial

import numpy as np
from datasets import psnr, with_noise
from measuring import benchmark, best, in_turns, table
from skimage import data, io

import napari_vtv as vtv
from napari_vtv import samples

#: Duran and others (2016), Table 3: the paper's λ and PSNR.
TABLE_3 = {
    "l111": (0.048, 30.14), "l211": (0.034, 31.00), "frobenius": (0.026, 30.92),
    "linf11": (0.025, 31.13), "linf21": (0.019, 30.91), "linfinf1": (0.015, 30.71),
    "l2inf1": (0.018, 30.97), "nuclear": (0.031, 31.05), "spectral": (0.024, 30.46),
}  # fmt: skip
#: Its Table 2, at λ = 6: iterations to within 0.01% of the least energy.
TABLE_2 = {
    "l111": (3215, 764, 559, 196, 685, 124),
    "frobenius": (876, 253, 135, 62, 271, 49),
    "nuclear": (2932, 557, 227, 179, 600, 89),
}
#: Goldluecke and others (2012), Figure 7.3, at λ = 0.2: iterations to an accuracy of 1e-4.
FIGURE_7_3 = {
    "spectral": (31, 31, 19, 11),
    "frobenius": (42, 41, 20, 12),
    "channelwise": (122, 121, 26, 22),
}
PHOTO = data.astronaut()[32:224, 128:320] / 255


@benchmark
def table_3(folder):
    if folder is None:
        return None
    clean = io.imread(folder / "kodak/kodim23.png").astype(float)
    image, rows = with_noise(clean, 30).clip(0, 255), []
    for norm, (lam, theirs) in TABLE_3.items():
        ours = psnr(vtv.restore(image, norm=norm, lam=255 * lam, data_range=255).image, clean, 255)
        rows.append([norm, str(lam), theirs, ours, f"{ours - theirs:+.2f}"])
    return table(("norm", "the paper's λ", "its dB", "ours", "difference"), rows)


def ranking(published, solvers, image, lam):
    def to_reach(energy, **model):
        history = vtv.restore(image, **model, tol=1e-4, max_iter=6000).history
        close = history[history.energy < energy]
        return (close.iteration[0], 1000 * close.seconds[0]) if len(close) else (np.inf, np.inf)

    rows = []
    for norm, counts in published.items():
        model = {"norm": norm, "lam": lam, "data_range": 1}
        close = vtv.restore(image, **model, tol=1e-6).energy * (1 + 1e-4)
        found = in_turns([partial(to_reach, close, **model, solver=name) for name in solvers])
        ours = [f"{n:.0f} in {t:.0f} ms" if n < np.inf else "over 6000" for n, t in found]
        rows.append([norm, *(f"{a} ({b})" for a, b in zip(ours, counts, strict=True))])
    return table(("norm", *solvers), rows)


@benchmark
def table_2(folder):
    solvers = "pdhg", "pdhg-adaptive", "pdhg-accelerated", "admm", "fgp", "admm-accelerated"
    return ranking(TABLE_2, solvers, with_noise(PHOTO, 0.1), 6)


@benchmark
def figure_7_3(folder):
    solvers = "arrow-hurwicz", "bermudez-moreno", "pdhg-accelerated", "fgp"
    return ranking(FIGURE_7_3, solvers, with_noise(PHOTO, 0.2), 5)


@benchmark
def nonconvex_solvers(folder):
    clean, rows = samples.ellipses(192), []
    for q in (0.75, 0.5):
        cells = []
        for solver in ("pdhg-accelerated", "irl1", "quadratic-splitting"):
            result = vtv.restore(
                with_noise(clean, 0.1), norm="frobenius", q=q, lam=7, data_range=1, solver=solver
            )
            score, time = psnr(result.image, clean), result.history.seconds[-1]
            cells.append(f"{result.energy:.0f}, {score:.1f} dB, {time:.2f} s")
        rows.append([str(q), *cells])
    return table(("q", "pdhg-accelerated", "irl1", "quadratic-splitting"), rows)


@benchmark
def mic_and_ic(folder):
    y, x = np.mgrid[-1:1:128j, -1:1:128j]
    clean = np.where(np.abs(x) + np.abs(y) < 0.7, 180 - 70 * x + 30 * y, 80 + 40 * x + 25 * y)
    image, rows = with_noise(clean, 20), []
    for name, regularizer in (("TV", "tv"), ("IC", "ic"), ("MIC (TGV)", "tgv")):
        model = {
            "regularizer": regularizer,
            "alpha": 1 / 6,
            "second_order": "diagonal",
            "data_range": 255,
        }

        def score(lam, model=model):
            return psnr(vtv.restore(image, lam=lam, **model, max_iter=1000).image, clean, 255)

        lam, found = best(score, 8.0 if regularizer == "tv" else 1.4)
        rows.append([name, "" if regularizer == "tv" else score(255 / 360), found, lam])
    return table(
        ("model", "dB at the paper's α₁ = 60, α₂ = 300", "dB at the best λ", "that λ"), rows
    )
