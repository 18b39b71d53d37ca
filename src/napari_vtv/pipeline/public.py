"""The public functions: in memory, or tile by tile for a dask array.

The engine is imported on first use, so that the command line can read these docstrings at once.
"""

import inspect
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar, cast

from ..engine.arrays import as_array
from ..engine.result import Result
from ..engine.screening import Rules
from .picture import Picture
from .request import Request

if TYPE_CHECKING:
    from ..engine.run import Run
    from ..measure.noise import NoiseEstimate
    from .restoration import Restoration

_P = ParamSpec("_P")
_R = TypeVar("_R")

_YIELD_SECONDS = 0.2


def _keywords_of(
    request: Callable[_P, Request],
) -> Callable[[Callable[[Any, Request], _R]], Callable[Concatenate[Any, _P], _R]]:
    """Give a function of an image and a request the fields of a request as its keywords."""

    def decorate(function: Callable[[Any, Request], _R]) -> Callable[Concatenate[Any, _P], _R]:
        @wraps(function)
        def public(image: Any, *args: _P.args, **arguments: _P.kwargs) -> _R:
            if args:
                raise TypeError(f"{function.__name__}() takes all but the image by keyword.")
            asked = Request.of(arguments)
            asked.warn_if_overridden(arguments)
            return function(image, asked)

        signature = inspect.signature(function)
        keywords = inspect.signature(request).parameters.values()
        parameters = [signature.parameters["image"], *keywords]
        public.__dict__["__signature__"] = signature.replace(parameters=parameters)
        return cast(Callable[Concatenate[Any, _P], _R], public)

    return decorate


@_keywords_of(Request)
def restore(image: Any, request: Request) -> Result:
    """Restore an image: minimise ``lam * Data(A u, f) + R(u)`` for ``f = image / data_range``.

    Parameters
    ----------
    image : array
        Any real type, with one to three spatial axes. It is never changed. NaN and infinite values
        count as missing. A dask array gives a lazy result, which is restored tile by tile. Of
        multiscale data, the finest level is taken.
    regularizer : {"tv", "tgv", "hessian", "ic", "tgv3", "mumford-shah"}
        R. "tv" favours flat regions, and the second-order ones smooth shading.
    norm : str
        How derivatives and channels are coupled at a pixel: "nuclear", "frobenius", "spectral",
        "channelwise", "l111", "l211", "linf11", "linf21", "linfinf1", "l2inf1", "l121", "l1inf1".
    q : float
        The exponent, from 0 to 1. Below 1, edges keep their contrast, and the energy is not convex.
    alpha : float, or a pair for "tgv3"
        The weight of the first derivative. The highest derivative has what is left of 1.
    second_order : {"full", "symmetric", "diagonal"}
        Which second derivatives are used.
    stiffness : float
        For "mumford-shah": a step above ``1 / sqrt(stiffness)`` of the range is an edge.
    xi : pair of float, optional
        General differences ``D - xi[0] I`` and ``-D^T - xi[1] I``, for "ic" and "tgv" with
        ``second_order="diagonal"``.
    huber : float
        Slopes below this share of the range are charged quadratically, which avoids staircases.
        "camera" needs some, and takes 0 for a width that follows lam.
    gradient : {"forward", "balanced"}
        "balanced" averages R over mirror images, so that no diagonal is favoured.
    depth_weight : float
        In a volume, a factor on the differences along the first spatial axis. At 1 they count by
        `spacing` alone, and at the voxel's depth over its width they count as those across do.
    lam : float or "auto"
        Larger stays closer to the data. "auto" minimises an estimate of the error.
    data_term : {"l2", "anscombe", "poisson", "camera", "l1"}
        For even noise, noise that grows with brightness, photon counts, a camera's counts with
        offset and read noise under a `psf`, and impulses.
    noise_model : (dark, floor, gain), or one such row a channel, optional
        For "anscombe", "camera" and `low_rank`: the variance is ``floor + gain * (value - dark)``.
        Estimated by default.
    noise_curve : one row, or one a channel, optional
        For `low_rank`, where the variance is no straight line in the level: a lowest and a highest
        level, and then factors on `noise_model`'s variance at evenly spaced levels between them.
    noise_spectrum : one row, or one a channel, optional
        For `low_rank`: the noise's variance as a multiple of `noise_model`'s, as one number or for
        seven bands of frequency. With a `color_space`, the rows are luminance and the two chromas.
        Estimated by default.
    background : float, or one for each channel, optional
        For "camera": the level, offset included, that the result does not fall below. By default
        each image gets a cautious estimate of its own.
    dark_objects : bool
        For "camera": the objects are darker than their ground. `background` is then the level that
        the result does not rise above, and in `noise_model` the variance grows below `dark`.
    color_space : {"native", "opponent", "lab"}
        The last two need three channels.
    channel_weights : sequence of float, optional
        A factor on each channel of f. A larger one keeps more of that channel's detail. For
        "camera" it is a factor on that channel's data term.
    psf : array or "auto", optional
        The blur to undo: one for all channels, or one each along a channel axis or in a list.
        It is used as it is: `psf.measured` prepares the image of a bead. A plane takes the focal
        plane of a volume's PSF. "auto" finds the blur from the image itself: a microscope's for a
        volume or with `optics`, and otherwise any, or none for a sharp picture. A batch gets one.
    found_psf : array, optional
        What "auto" has found, as a recipe holds it. It is used unless `psf` is an array.
    psf_region : (top, left, bottom, right), optional
        The rows and columns from which "auto" finds the blur. By default it takes the best edges.
    optics : dict, optional
        What is known of the microscope, as arguments of `psf.microscope`. The voxel size is by
        default `spacing`. `modality`, `wavelength`, `excitation` and `pinhole` can have a value for
        each channel. With ``psf="auto"`` these are held, and the rest is fitted. With no `psf`,
        the PSF is computed from them alone, which is how a recipe holds it.
    optics_from : dict, optional
        For the report: whether each value of `optics` is "file", "typed", "fitted" or "assumed".
    deepening : float, optional
        How much the `depth` of `optics`, which is the middle plane's, grows for each unit along the
        stack. 1 is a specimen seen ever deeper, and 0 one PSF throughout. "auto" fits it.
    gamma : float or "auto", optional
        Under a blur: the values are the light to the power 1 / gamma, which is about 2.2 in a
        photograph. "auto" tests that on the image, and finds `clipped_at` too. The default is 1,
        and "auto" with ``psf="auto"``.
    clipped_at : float, optional
        Under a blur: the level of white. A value within 3% of it is the least that the light was.
    border : {"auto", "reflect", "open", "wrap"}
        What the blur saw beyond the image: its reflection, or a scene that is solved for too.
        "wrap" is that with a narrower margin, which opposite sides share. "auto" reflects unless
        the data contradict that, as a crop of a blurred scene does. For "camera" it wraps.
    mask : array of bool, optional
        True marks a missing pixel. It has the spatial shape, or the image's.
    upscale : int, optional
        Enlarge by this factor. The first axis holds the frames, unless the image is one plane.
    shifts : array, optional
        How far each frame is displaced along each axis, in its own pixels. Estimated by default.
    warps : array or "auto", optional
        For a burst of planes: how far each frame is displaced beyond its shift, with the shape
        (frames, rows, columns, 2), at nodes that reach evenly from corner to corner. Two by two
        nodes hold a rotation and a scale. "auto" estimates them. The border is then open.
    ghosts : bool
        For a burst of planes: leave out the pixels and the whole frames that contradict the first
        sound frame, such as a thing that moves, and even out the frames' exposure.
    solver : str
        "auto" takes one that suits the model, and `suggest` the fastest. A solver that does not
        fit raises an error that lists those that do. "richardson-lucy" ignores the regularizer.
    init : {"image", "constant", "random"} or array, optional
        The start. It matters only if the energy is not convex.
    tol : float, optional
        Stop at this relative duality gap, or where there is none, at this root-mean-square change
        of u over the last eighth of the iterations. The default is 1e-4, and 3e-4 with a blur or
        a non-convex energy. "admm-fourier" has a looser one, which follows lam. For "camera" it is
        the change in ten iterations as a share of the signal, and by default from 0.002 to 0.04
        with the PSF's haze. 0 runs to `max_iter`.
    max_iter : int, optional
        The default is 5000, and 50 for "richardson-lucy".
    labels : int
        The number of grey levels for ``solver="lifting"``.
    channel_axis : int, None or "auto"
        "auto" takes a last axis of length 3 or 4, on an array of three or more dimensions.
    batch_axes : sequence of int
        Axes such as time, along which images are restored one by one with the same settings.
    time_axis : int, optional
        An axis along which neighbouring frames help each other, following their motion. Each frame
        is solved by itself, and then all of the `low_rank` stage is taken, with patches that
        extend in time. It is never chosen unasked.
    spacing : sequence of float, optional
        The voxel size along each spatial axis.
    data_range : float, optional
        By default a span that is measured from the data and ignores hot pixels.
    device : {"auto", "cpu", "gpu"}
    padding : bool or "auto"
        Leave constant regions that end abruptly in noise, such as bars and zero padding, as they
        are, and out of every measurement. "auto" is on unless the image is a drawing.
    saturation : float or "auto", optional
        The level at which the detector saturates. Under a blur, such pixels count as missing.
    hot_pixels : float, one for each channel, or "auto", optional
        Fill in lone pixels that stand far out of the noise around them, and by more than this.
    bad_lines : bool
        Fill in rows and columns that are dead or hot.
    stripes : pair of float or "auto", optional
        The standard deviations of the offsets of the rows and of the columns, which are solved for.
    line_shift : float or "auto", optional
        How many pixels the odd rows lie beside the even ones, as after a bidirectional scan. Both
        are moved half-way, in the direction that aligns them.
    mosaic : pair of int or "auto", optional
        The periods, 1 or 2, with which the rows and the columns see the scene differently. A colour
        camera's raw image has (2, 2). Each part is restored alone, and the result is a mosaic too.
    contrast : float
        The share, from 0 to 1, of a first solve's residual that is added back before the second.
        1 gives back the contrast that smoothing takes, and wants about a third of the lam.
    keep_mean : bool
        Give each channel of each image the sum that was measured, which only "l2" does by itself.
    keep_known : bool
        Fill in the missing pixels only, and return all others as they are.
    low_rank : bool or float
        Follow the solve with a nonlocal stage, which shrinks the spectrum of each group of similar
        patches against the noise, and take this share of its change. With a `psf` or `upscale`,
        it alternates with steps towards the data. It runs on the CPU. The energy and the history
        are those of the solve alone.
    low_rank_strength : float, optional
        A factor on the noise's variance in that stage. Larger smooths more. The default is 1.
    low_rank_rounds : int, optional
        How many times that stage goes back to the data. The default is 24 with a `psf` or
        `upscale`, and otherwise none. Rounds fill in missing pixels, and polish a plane or a movie.
        With any, a movie also gets back its faint spikes and its onsets.
    fixed_pattern : float, one for each channel, or "auto", optional
        With `time_axis`: the standard deviation of the noise that a camera adds to every frame
        alike. It is taken out of the frames' mean, and then out of each frame.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np
    >>> step = np.repeat([0.0, 1.0], 10)
    >>> print(restore(step, lam=2, data_range=1).image[[0, -1]].round(2))
    [0.05 0.95]
    """
    return _work(image, request).result()


@_keywords_of(Request)
def iterate(image: Any, request: Request) -> Iterator[Result]:
    """Yield a `Result` as the iterations double, and a few times a second. The last is final.

    The arguments are those of `restore`, and are checked at once. Each result has its own arrays.
    Leave the loop to stop. A dask array yields its one lazy result.
    """
    work = _work(image, request)
    return iter([work.result()]) if work.source.lazy else _results(work.run())


def _work(image: Any, request: Request) -> "Restoration":
    from .restoration import Restoration

    return Restoration(Picture(as_array(image)), request)


def _results(run: "Run") -> Iterator[Result]:
    shown, due = 0, time.perf_counter() + _YIELD_SECONDS
    with closing(iter(run)) as steps:
        for checkpoint in steps:
            iteration = run.loop.solver.iteration if run.loop else 0
            late = time.perf_counter() > due
            if checkpoint and (late or iteration >= 2 * shown or run.status != "running"):
                yield run.result()
                shown, due = max(iteration, shown), time.perf_counter() + _YIELD_SECONDS


def suggest(image: Any, **pinned: Any) -> dict[str, Any]:
    """Choose settings for an image from the image alone.

    It finds the pixels that are no measurements, measures the noise on the rest, tries a few models
    on small patches, and keeps the one whose estimated error is least. If pixels that were held out
    contradict that, it warns and goes by them. The choice is seeded, so it is the same each time.

    Parameters
    ----------
    image : array
        As for `restore`.
    **pinned
        Arguments of `restore` that are to be kept. All the others are chosen.

    Returns
    -------
    dict
        Keyword arguments for `restore`, like `Result.recipe`. Pass `psf` and `mask` again.
    """
    from .restoration import Restoration

    work = Restoration.of(Picture(as_array(image)), pinned, choose_model=True)
    return work.plan(warn=False).recipe()


def estimate_noise(
    image: Any,
    *,
    channel_axis: int | str | None = "auto",
    batch_axes: Sequence[int] = (),
    mask: Any = None,
) -> "NoiseEstimate":
    """Measure an image's noise, as `suggest` does: without padding, defects and stripes.

    The arguments are those of `restore`. A large image is measured on patches from all over it.

    Returns
    -------
    NoiseEstimate
        In the image's units. Printing it gives the findings in words.

        - ``sigma``: each channel's standard deviation, as a root mean square over the image.
        - ``noise_model``: (dark, floor, gain) for each channel, as `restore` takes it.
        - ``correlation``: that of the noise in neighbouring pixels.
        - ``clipped``, ``impulses``: the shares of values at a limit, and of pixels that are specks.
    """
    from ..measure.survey import Survey

    request = Request(channel_axis=channel_axis, batch_axes=batch_axes, mask=mask)
    source = _work(image, request).source
    source.check_known()
    survey = Survey(source)
    survey = survey.under(survey.rules(dict.fromkeys(asdict(Rules()), "auto"), False), False)
    return survey.noise(survey.data_range(), blurred=False).estimate()


def compare(
    image: Any,
    variants: Iterable[Mapping[str, Any]],
    *,
    reference: Any = None,
    match: str = "auto",
    **shared: Any,
) -> list[dict[str, Any]]:
    """Restore an image once for each variant, and measure the results.

    Parameters
    ----------
    image : array
        As for `restore`. It has to fit in memory.
    variants : iterable of dict
        The arguments of `restore` that differ. A variant that names its own `lam` keeps it.
    reference : array, optional
        The clean image.
    match : {"auto", "psnr", "estimate", "residual", "tv", "fixed"}
        How each variant gets its `lam`: the best PSNR, the least estimated error, or that which
        gives it the first variant's residual, total variation of the grey image, or `lam`.
        "auto" is "fixed" if `lam` is given, else "psnr" with a reference, else "estimate".
    **shared
        Arguments of `restore` for all variants.

    Returns
    -------
    list of dict
        A row for each variant, with its settings and ``name``, ``psnr``, ``ssim``, ``rmse``,
        ``estimated_rmse`` (without a reference), ``energy``, ``iterations``, ``converged``,
        ``seconds``, ``recipe`` and ``result``. What cannot be measured is NaN. The peak for PSNR is
        `data_range` if given, 255 for uint8, 1 for a reference within 0 to 1, and else its span.
        Where the noise is overestimated, ``estimated_mse`` can fall below zero and has no root.
        It still ranks the variants.
    """
    from .comparison import Comparison

    if isinstance(variants, Mapping | str) or not (listed := list(variants)):
        raise ValueError('variants must be a list of dicts, such as [{"norm": "nuclear"}].')
    return list(Comparison(Picture(as_array(image)), shared, reference, match).rows(listed))
