"""Search for the constants of the formula for a camera's lam under a blur.

    python benchmarks/formula.py [--draws N]

Each draw is deconvolved at a ladder of lams, with a penalty that is linear and, for a stack, with
one that is quadratic. The constants are those whose lams lose least against each ladder's best.
They are fitted on specimens that are not set aside, and the loss on those that are is printed too.
"""

import argparse
import warnings
from functools import partial
from multiprocessing import Pool
from unittest import mock

import microscopes
import numpy as np
from microscopes import FITTING, SET_ASIDE
from scipy import interpolate, optimize

import napari_vtv as vtv
from napari_vtv.imaging.microscope import formula
from napari_vtv.measure.fitted import FITTED
from napari_vtv.pipeline.picture import Picture
from napari_vtv.pipeline.restoration import Restoration

STEPS = 2.5 ** np.arange(-2, 3)
STACK = {"alpha": 0, "second_order": "diagonal"}
#: The constants of each branch, and the model that they are for.
BRANCHES = {
    "linear_branch, for a plane": (FITTED.linear_branch[0], {"alpha": 0.7}),
    "linear_branch, for a volume": (FITTED.linear_branch[1], STACK),
    "quadratic_branch": (FITTED.quadratic_branch, STACK | {"huber": 10.0}),
}


def ladder(branch, specimens, number):
    """Return what the formula takes of a draw, the ladder's log(lam), and each one's loss in dB."""
    warnings.simplefilter("ignore")
    if "plane" in branch:
        count = len(specimens)
        made = microscopes.compact_draw(
            (number // count * 3 + 2) * count + number % count, specimens
        )
    else:
        made = microscopes.draw(number, specimens, aberrated=False)
    given = {"optics": made.scope.told, "spacing": made.scope.voxel, **BRANCHES[branch][1]}
    given |= {"data_term": "camera", "regularizer": "hessian"}
    plan = Restoration.of(Picture(made.stack), given | {"lam": 1}).plan()
    traits = formula.traits_of(plan, plan.imaging.survey.sample)[0]
    lams = formula.lam_for(traits) * STEPS
    results = (vtv.restore(made.stack, **given, lam=lam).image for lam in lams)
    scores = np.array([microscopes.score(image, made.truth) for image in results])
    return traits, np.log(lams), scores.max() - scores


def loss(branch, ladders, constants):
    """Beyond a ladder, the loss grows by 2 dB for each factor of e."""
    own = (constants,) * 2 if "linear" in branch else constants
    with mock.patch.object(FITTED, branch.partition(",")[0], own):
        lams = np.log([formula.lam_for(traits) for traits, *_ in ladders])
    losses = []
    for lam, (_, rungs, lost) in zip(lams, ladders, strict=True):
        inside = np.clip(lam, rungs[0], rungs[-1])
        losses.append(interpolate.pchip_interpolate(rungs, lost, inside) + 2 * abs(lam - inside))
    return np.mean(losses)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=24)
    draws = parser.parse_args().draws
    with Pool() as pool:
        for branch, (present, _) in BRANCHES.items():
            fitting, aside = (
                partial(loss, branch, pool.map(partial(ladder, branch, specimens), range(count), 1))
                for specimens, count in ((FITTING, draws), (SET_ASIDE, draws // 2))
            )
            bounds = [(0.01, None)] + [(None, None)] * (len(present) - 1)
            best = optimize.minimize(fitting, present, method="Nelder-Mead", bounds=bounds).x
            for name, constants in (("now", present), ("fitted", best.round(2).tolist())):
                losses = f"{fitting(constants):.2f} dB, and {aside(constants):.2f} set aside"
                print(f"{branch}, {name}: {tuple(constants)} loses {losses}", flush=True)
