"""Choose the gamma and lam for a blurred photograph, whose noise cannot be estimated reliably.

Compression hides the noise, and no PSF is exact, so the error is not estimated here. Instead, one
window of the image is deblurred at a rising series of lam, which is called the *ladder*. Each lam
is a *rung*. Measurements of the results, called *signs*, say at which rung to stop.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..backends.devices import Device
from ..engine.plan import Plan
from ..engine.scaling import Scaling
from ..engine.solve import Solve
from ..measure import counts, defects
from ..measure.blocks import Blocks
from ..measure.blur_spectrum import SIDE, BlurSpectrum
from ..measure.fitted import FITTED
from ..measure.processing import has_jpeg_blocks
from ..measure.survey import Survey
from ..measure.windows import Windows

#: The model that is used on the window, whichever model is run afterwards.
MODEL: dict[str, Any] = {
    "regularizer": "hessian", "alpha": 0.6, "norm": "nuclear", "q": 1.0, "huber": 0.0,
    "second_order": "full", "gradient": "forward", "xi": None, "data_term": "l2",
    "color_space": "native", "channel_weights": None, "contrast": 0.0,
}  # fmt: skip
#: The gamma with which most photographs are encoded.
USUAL_GAMMA = 2.2
#: The window's side is at least `_SIDE` pixels and at least `_ROOM` times the PSF's side, as far as
#: the image allows.
_SIDE, _ROOM = 192, 5
#: The ladder multiplies lam by `_FACTOR` at most `_MOST_RUNGS` times, and runs `_ITERATIONS`
#: iterations on each rung.
_FACTOR, _MOST_RUNGS, _ITERATIONS = 2.5, 10, 12
#: The lam at which the encoding is tested. It suits most photographs.
_TEST_LAM = 1000.0
#: A PSF that was estimated from the image is trusted in full up to this width in pixels. For a
#: wider PSF, lam is reduced in proportion.
_UNIFORM = 25
#: The probability above which the test of the encoding is taken as certain.
_SURE = 0.8
#: The encoding is not tested if more than this fraction of the window is clipped, because the
#: highlights would then decide the outcome.
_MOST_CLIPPED = 0.1
#: The least noise that is assumed, as a fraction of the data range. Rounding to eight bits leaves
#: about this much.
_QUIETEST = 4e-4
#: Noise that grows with brightness and exceeds this fraction of the data range is taken as the sign
#: of a scientific detector, whose values are linear.
_PHOTONS = 0.01


class Encoded(NamedTuple):
    """A guess at how an image was encoded, from its values alone and before any deblurring."""

    #: Whether the values could be a photograph's.
    possible: bool = False
    #: The likelier value of the argument `gamma`.
    gamma: float = 1.0
    #: The level of white in the image's units, or None if no clipping is known.
    clipped_at: float | None = None


def encoding_of(survey: Survey) -> Encoded:
    """Guess the encoding of an image from its type, its range and its noise.

    Only a single 2D frame with eight-bit values or three channels can be a photograph. Eight-bit
    values are guessed to have `USUAL_GAMMA`, and other values to be linear.
    """
    sample, layout = survey.sample, survey.source.layout
    if len(layout.spatial) != 2 or layout.frames > 1 or not np.isfinite(sample).any():
        return Encoded()
    low, high, step = np.nanmin(sample), np.nanmax(sample), counts.quantum(sample)
    eight_bits = low >= 0 and (survey.source.dtype == np.uint8 or 60 * step < high < 255.5 * step)
    if not (eight_bits or (layout.channels == 3 and low > -0.1 * high)):
        return Encoded()
    noise = survey.noise(survey.data_range(), blurred=True)
    compressed = has_jpeg_blocks(sample[:, 0])
    if noise.impulsive or (noise.grows and noise.sigma > _PHOTONS and not compressed):
        return Encoded()
    if not eight_bits:
        return Encoded(True, 1.0, defects.saturation_level(sample))
    white = 255.0 if survey.source.dtype == np.uint8 else float(f"{255 * step:.3g}")
    return Encoded(True, USUAL_GAMMA, white)


def is_one(survey: Survey, plan: Plan) -> bool:
    """Return whether a plan deblurs a photograph, so that the ladder should choose its lam.

    That is so for 2D deblurring with a quadratic data term and no enlargement, if the image may be
    encoded or compressed, or if the PSF was estimated from the image and so is surely inexact.
    """
    instrument, flat = plan.instrument, len(plan.layout.spatial) == 2
    if not (instrument.blurs and flat and plan.energy.term.quadratic) or instrument.enlarges:
        return False
    return instrument.encodes or instrument.found_psf is not None or encoding_of(survey).gamma > 1


def lead_of_encoding(survey: Survey, plan: Plan) -> float:
    """Return the evidence that the image is gamma-encoded rather than linear.

    It is the logarithm of the window's roughness when deblurred as linear, over its roughness when
    deblurred with `USUAL_GAMMA`. The wrong encoding makes edges ring, which adds roughness. The
    result is NaN if so much is clipped that the highlights would decide.
    """
    if (trial := _Trial(survey, plan)).clipped > _MOST_CLIPPED:
        return math.nan

    def roughness(gamma: float) -> float:
        with Solve(trial.plan.but(gamma=gamma), trial.data) as solve:
            return [trial.rung(solve, _TEST_LAM) for _ in range(2)][-1].roughness

    return math.log(roughness(1.0) / roughness(USUAL_GAMMA))


def tested_gamma(survey: Survey, plan: Plan, guess: Encoded) -> float:
    """Return the gamma, from 1 to `USUAL_GAMMA`, that deblurring a window supports.

    An uncertain test gives a value in between, which does less harm than the wrong extreme. If the
    test cannot be made, the gamma of `guess` is returned.
    """
    if math.isnan(lead := lead_of_encoding(survey, plan)):
        return guess.gamma
    chance = special.expit((lead - FITTED.gamma_leads[guess.gamma == 1]) / FITTED.gamma_scale)
    chance = round(chance) if abs(chance - 0.5) > _SURE - 0.5 else chance
    return round(1 + (USUAL_GAMMA - 1) * float(chance), 1)


class Rung(NamedTuple):
    """The outcome of deblurring the window at one lam."""

    lam: float
    #: The root mean square of the residual's mean over the channels, in the solver's units.
    misfit: float
    #: The value of the regularizer for the result.
    roughness: float


def signs(survey: Survey, plan: Plan) -> Iterator[tuple[float, list[float]]]:
    """Climb the ladder, and yield ``(log(lam), signs)`` midway between each pair of rungs.

    `FITTED.ladder` holds the weights of the signs. They are all on logarithmic scales, in this
    order:

    - the root mean square of the residual;
    - the noise at the finest scale, whose ratio to the residual shows the errors of compression and
      of the PSF;
    - the PSF's noise gain;
    - the number of channels;
    - how much better a slightly smaller or larger PSF fits;
    - the slope of the result's roughness against lam, which rises once the result rings.
    """
    trial = _Trial(survey, plan)
    noise = trial.finest_noise()
    fixed = np.log([noise, plan.operator().noise_gain(), trial.data.shape[1]]).tolist()
    fixed.append(trial.wrong_size())
    with Solve(trial.plan, trial.data) as solve:
        for _ in range(2):
            low = trial.rung(solve, min(80.0, 0.5 / noise))
        for _ in range(_MOST_RUNGS):
            high = trial.rung(solve, _FACTOR * low.lam)
            lam, misfit = np.log([low[:2], high[:2]]).mean(axis=0).tolist()
            yield lam, [misfit, *fixed, math.log(high.roughness / low.roughness, _FACTOR)]
            low = high


def lam_from(ladder: Iterable[tuple[float, list[float]]], weights: Sequence[float]) -> float:
    """Return the first lam on a ladder that is as large as its own signs call for.

    `ladder` is what `signs` yields. The signs call for ``log(lam) = weights · (1, *signs)``, and
    the crossing is interpolated between steps. If there is no crossing, the last lam is returned.
    """
    last = short = None
    for lam, each in ladder:
        beyond = lam - float(np.dot(weights, [1, *each]))
        if beyond > 0:
            step = math.log(_FACTOR)
            back = min(beyond, step) if short is None else step * beyond / (beyond - short)
            return math.exp(lam - back)
        last, short = lam, beyond
    return math.exp(last or 0.0)


def ladder_lam(survey: Survey, plan: Plan) -> float:
    """Return the lam that the ladder chooses for deblurring the image with `MODEL`."""
    lam, found = lam_from(signs(survey, plan), FITTED.ladder), plan.instrument.found_psf
    # Hand shake also rotates the camera, so a wide PSF is right only near where it was estimated.
    return lam if found is None else lam * min(1.0, _UNIFORM / max(found.shape))


def model_for(channels: int) -> dict[str, Any]:
    """Return `MODEL`, in luminance and chroma if there are three channels."""
    return MODEL | {"color_space": "opponent" if channels == 3 else "native"}


class _Trial:
    def __init__(self, survey: Survey, plan: Plan) -> None:
        windows = Windows(survey.source, plan.instrument.clipped_at, plan.instrument.psf_region)
        self._window = window = windows.best(max(_SIDE, _ROOM * max(plan.operator().support)))
        run = {"solver": "admm-fourier", "init": "image", "tol": 0.0, "max_iter": _ITERATIONS}
        model, values = model_for(plan.layout.channels), window.values[None]
        self.plan = plan.but(**model, **run, border="wrap", device=Device("cpu"))
        # Either gamma may be tried, so black stays at zero.
        self.data = Scaling(self.plan.but(gamma=USUAL_GAMMA), values).forward(values)
        self.clipped = 1 - float(window.sound.mean())
        self._sound = window.sound if window.sound.any() else ~window.sound

    def rung(self, solve: Solve, lam: float) -> Rung:
        last = solve.finish(self.plan.but(lam=lam).problem(self.data)).history[-1]
        residual = np.nan_to_num(self.data - solve.predicted())
        grey = residual[0].mean(axis=0)[self._sound]
        found = math.sqrt(np.mean(grey**2)), last.regularizer
        return Rung(lam, *(max(each, 1e-9) for each in found))

    def wrong_size(self) -> float:
        """Return how much better a slightly resized PSF explains the window's spectrum."""
        if min(self._sound.shape) < SIDE:
            return 0.0
        psf = self.plan.instrument.psfs(self.plan.layout).mean(axis=0)
        light, step = self._window.light(self.plan.instrument.gamma), 1 + max(psf.shape) // 40
        spectrum = BlurSpectrum(light, self._sound, min(step, min(light.shape) // SIDE))
        misfits = [spectrum.misfit(psf, zoom) for zoom in (1.0, 0.85, 0.92, 1.08)]
        return misfits[0] - min(misfits)

    def finest_noise(self) -> float:
        blocks = Blocks.of(np.where(self._sound, self.data.mean(axis=1, keepdims=True), np.nan))
        if not len(blocks.values) or not (fine := blocks.radii >= 10).any():
            return _QUIETEST
        powers = np.mean(blocks.spectra()[:, 0, fine] ** 2, axis=1)
        return math.sqrt(np.percentile(powers, 15) + _QUIETEST**2)
