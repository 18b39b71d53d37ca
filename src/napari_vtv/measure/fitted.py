"""The constants of the automatic choice that benchmarks/fitting.py searches for."""

from dataclasses import dataclass


@dataclass
class Fitted:
    # The noise's spectrum, in natural logarithms of power: see `flattest.Flattest`.

    #: From one band to the next lower, it rises by at most this share of the step before.
    levelling: float = 0.8
    #: It may rise by more if the next flattest blocks are alike within this.
    even_within: float = 0.2
    #: A spectrum that varies by less than this counts as white.
    white_within: float = 0.6
    #: The weights of the signs of texture, and the sum from which fine detail is the scene's.
    texture_rise: float = 0.15
    texture_fall: float = 0.06
    texture_shared: float = 0.5
    texture_from: float = 0.6

    # The noise at each level: see `levels`.

    #: A block is flat if the scene adds no more than this share to its coarse detail.
    flat_within: float = 0.15
    #: At each level, at least this share of the pixels is measured.
    least_share: float = 0.3
    #: About how far the logarithm of the variance lies from a straight line's.
    curving: float = 0.4

    # Noise after a camera's processing or JPEG: see `processing`.

    #: Its amplitude, over that of the 30th percentile of the blocks.
    processed_level: float = 1.3
    #: The share and the strength of the low-rank stage for it.
    processed_share: float = 0.5
    processed_strength: float = 2.1

    # The choice of model: see `tuning`.

    #: A factor on the skew and the tails in Stein's kernel. Fine detail shows only part of them.
    tails: float = 1.8
    #: The variance of correlated noise is taken as higher by the first share, and by the second
    #: times the square of `Noise.contrast`, since clumps of noise pass for the scene's level.
    caution_grain: float = 0.15
    caution_clumps: float = 1.0
    #: A model has to beat the linear filter by these shares of the variance, times the tails. The
    #: second is for correlated noise, and is multiplied by the square of `Noise.contrast`.
    optimism: float = 0.003
    optimism_clumps: float = 0.12
    #: The referee overrules Stein's estimate only for this share of the noise's variance.
    referee_margin: float = 0.02
    #: At this noise gain of the blind spot, the referee has half of the vote.
    referee_trust: float = 0.1
    #: The strength of the low-rank stage.
    stage_strength: float = 1.05
    #: For correlated noise, the stage's share over the one that is estimated to be best.
    grain_share: float = 1.5

    # Doubts: see `pipeline.doubts`.

    #: The peaks' loss, as a share of their height, beyond what their own noise explains.
    peaks_lost: float = 0.22

    # Blurred photographs: see `tuning.photograph` and `blind.search`. benchmarks/deblurring.py
    # fits these.

    #: The logarithm of lam is the first, plus the others times the ladder's signs.
    ladder: tuple[float, ...] = (2.28, -2.08, 1.13, -1.31, -1.16, -0.89, -4.49)
    #: The least `lead_of_encoding` for a camera's gamma: in eight-bit values, and in others.
    gamma_leads: tuple[float, float] = (-0.13, -0.02)
    #: A lead that is larger by this makes a camera's gamma e times as likely.
    gamma_scale: float = 0.03
    #: A PSF with no formula has to lower the misfit by this much more than one that has.
    psf_free: float = 0.35
    #: Deblurring a sharp picture ruins it, and a narrow PSF fits one best by chance. So a blur has
    #: to lower the misfit by the first, plus the second times the root of its summed squares.
    psf_margin: tuple[float, float] = (0.3, 0.4)
    #: A PSF is doubted if a blur with a formula, or none, has a misfit that is lower by this.
    psf_contradicted: float = 0.45

    # Microscopes: see `blind.optics` and `tuning.object_risk`. benchmarks/optics.py fits these.

    #: Below this skewness, a stack shows nothing of its aberration.
    least_skewness: float = 0.24
    #: An aberration has to raise the skewness by this share, and its change with depth by that.
    aberration_gain: float = 0.01
    deepening_gain: float = 0.012
    #: A PSF is doubted if an aberration raises the skewness by this share.
    aberration_missed: float = 0.1
    #: The cost of the square logarithm of a PSF's width over the usual one.
    width_pull: float = 0.4
    #: A kind of microscope is told from the other by this much less misfit.
    modality_lead: float = 0.25
    #: Optics are doubted if others have a misfit that is lower by this.
    optics_contradicted: float = 0.42
    #: The error is estimated for the frequencies that the PSF passes more of than this.
    passed: float = 0.05
    #: This share of what a result has beyond those frequencies counts as error.
    unconfirmed: float = 0.15

    # The low-rank stage: see `stages.low_rank`. benchmarks/patches.py fits these.

    #: The lam of the pilot for white noise, over the one that is best without the stage: for noise
    #: of a tenth of the range, and the exponent by which that grows with the noise.
    pilot_lam: tuple[float, float] = (1.75, 0.2)
    #: The noise that the first and the last round of filling in are told, over the pilot's slope.
    filling_levels: tuple[float, float] = (4.0, 0.4)
    #: The same under an operator, over the root of that slope times the data's noise.
    round_levels: tuple[float, float] = (3.5, 0.9)
    #: How closely a data step stays with the patches' result.
    round_pull: float = 0.44
    #: The data's variance is at least this, times the pilot's error, over lam.
    round_trust: float = 3.8
    #: The stage's strength for eight-bit photographs, and under a PSF that was found.
    inexact_strength: float = 2.0

    # Bursts: see `motion` and `ghosts`. benchmarks/bursts.py fits these.

    #: A finer grid of warps has to lower the mean loss by the first, and by the second for each of
    #: its values over the independent ones of a frame.
    warp_costs: tuple[float, float] = (0.002, 0.3)
    #: A frame is left out if it misses the first one by so many times the usual.
    frame_far_off: float = 1.75


FITTED = Fitted()
