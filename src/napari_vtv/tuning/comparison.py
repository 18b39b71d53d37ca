"""Run several variants on one image, each with a lam that makes the comparison fair."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .. import watch
from ..api import automatic, checks, problems
from ..api.result import Result
from ..api.run import Run, check_memory
from ..api.settings import Settings
from ..api.source import Source, as_array
from . import metrics, search, strength
from .noise import Noise
from .risk import Trials

Row = dict[str, Any]

#: The ways to give each variant its lam.
MATCHES = {
    "estimate": "Least estimated error",
    "psnr": "Best PSNR",
    "residual": "Equal residual",
    "tv": "Equal grey TV",
    "fixed": "One fixed value",
}
#: The entries of a row that a table shows.
COLUMNS = (
    "name", "lam", "psnr", "ssim", "rmse", "estimated_rmse", "energy", "iterations", "seconds",
)  # fmt: skip

#: These say what the data are, so all variants have to share them.
_SHARED = ("channel_axis", "batch_axes", "mask", "upscale", "shifts", "data_range")
#: These can be checked only together with a variant.
_OF_THE_MODEL = ("regularizer", "norm", "q", "alpha", "xi", "gradient", "solver")
_SEARCH_TOL = 1e-3


def combinations(choices: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return every combination of the choices that are not empty."""
    given = {name: values for name, values in choices.items() if len(values)}
    return [dict(zip(given, values, strict=True)) for values in product(*given.values())]


def name_of(variant: Mapping[str, Any]) -> str:
    def shown(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return f"{name}={value:.3g}" if isinstance(value, int | float) else name

    return ", ".join(shown(name, value) for name, value in variant.items()) or "default"


class Comparison:
    def __init__(
        self, image: Any, shared: Mapping[str, Any], reference: Any = None, match: str = "auto"
    ) -> None:
        base = Settings.of({n: value for n, value in shared.items() if n not in _OF_THE_MODEL})
        self._source = Source(image, base)
        problems.check_fit(base, self._source.layout)
        check_memory(self._source, base)
        if self._source.lazy:
            self._source = Source(np.asarray(as_array(image)), base)
        self._shared, self._given_range = shared, base.data_range
        self._measured = automatic.measured(self._source, base)
        self._reference: Any = (
            None if reference is None else self._checked_reference(reference, base)
        )
        usual = "fixed" if base.lam != "auto" else "estimate" if reference is None else "psnr"
        self._match = usual if match == "auto" else checks.choice("match", match, MATCHES)
        if self._match == "psnr" and reference is None:
            raise ValueError("match='psnr' needs a reference: the clean image.")
        self._target: float | None = None

    def settings_of(self, variant: Mapping[str, Any]) -> Settings:
        """Return a variant's settings, or raise if it cannot run."""
        if not isinstance(variant, Mapping):
            raise TypeError(f"each of variants must be a dict of arguments, not {variant!r}.")
        if fixed := [name for name in _SHARED if name in variant]:
            raise ValueError(f"{fixed[0]} cannot differ between variants. Pass it to compare.")
        found = {name: getattr(self._measured, name) for name in _SHARED}
        settings = Settings.of({**self._shared, **variant, **found})
        problems.check_fit(settings, self._source.layout, self._source.has_missing)
        return settings

    def runnable(self, variants: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
        """Leave out, with a warning, the combinations that are not defined. Raise if all are."""
        kept, faults = [], []
        for variant in variants:
            try:
                self.settings_of(variant)
                kept.append(variant)
            except ValueError as error:
                faults.append(f"{name_of(variant)}: {error}")
        if not kept:
            raise ValueError(faults[0])
        if faults:
            watch.warn(f"{len(faults)} left out, such as {faults[0]}")
        return kept

    def rows(self, variants: Sequence[Mapping[str, Any]]) -> Iterator[Row]:
        """Check every variant, then yield a row as each one finishes."""
        checked = [self.settings_of(variant) for variant in variants]
        for number, (variant, settings) in enumerate(zip(variants, checked, strict=True), 1):
            name = name_of(variant)
            watch.say(f"{number} of {len(variants)}: {name}")
            settings = strength.with_noise_model(settings, self._noise)
            if "lam" not in variant:
                settings = replace(settings, lam=self._fair_lam(settings))
            result = self._solve(settings)
            if self._target is None:
                self._target = self._matched(result)
            yield self._row(name, replace(settings, lam=result.recipe["lam"]), result)

    @cached_property
    def _noise(self) -> Noise:
        return strength.noise_of(self._source, self._measured)

    def _trials(self, settings: Settings) -> Trials:
        return Trials(self._source.sample, self._source.layout, settings, self._noise)

    def _fair_lam(self, settings: Settings) -> float:
        leads = self._match in ("residual", "tv", "fixed") and self._target is None
        if leads and settings.lam != "auto":
            return float(settings.lam)
        if self._match == "fixed" and self._target is not None:
            return float(self._target if settings.lam == "auto" else settings.lam)
        start = float(
            strength.best_lam(self._trials(settings), replace(settings, lam="auto"))[0].lam
        )
        if leads or self._match == "estimate":
            return start

        def rough(lam: float) -> Result:
            tol = settings.tol if settings.q < 1 or self._match != "psnr" else _SEARCH_TOL
            return self._solve(replace(settings, lam=lam, tol=tol, solver="auto"))

        if self._match == "psnr":
            lam, _ = search.minimise(lambda lam: self._rmse(rough(lam)), start, factor=1.2)
        else:
            lam = search.match(lambda lam: self._matched(rough(lam)), self._target or 0.0, start)
        return float(f"{lam:.4g}")

    def _matched(self, result: Result) -> float:
        """Return the quantity that is held equal, signed so that it rises with lam."""
        if self._match == "residual":
            return -metrics.rms(result.components["residual"])
        if self._match == "tv":
            return metrics.grey_variation(result.image, self._source.layout)
        return float(result.recipe["lam"])

    def _solve(self, settings: Settings) -> Result:
        return Run(self._source, settings).finish()

    def _rmse(self, result: Result) -> float:
        return metrics.rms(np.subtract(result.image, self._reference, dtype=np.float64))

    def _row(self, name: str, settings: Settings, result: Result) -> Row:
        row = {
            "name": name,
            **result.recipe,
            **dict.fromkeys((*COLUMNS[2:6], "estimated_mse"), math.nan),
        }
        if self._reference is not None:
            white = self._given_range or metrics.white_of(self._reference)
            row["rmse"] = self._rmse(result)
            row["psnr"] = metrics.psnr(row["rmse"], white)
            row["ssim"] = metrics.ssim(result.image, self._reference, self._source.layout, white)
        else:
            error = strength.best_lam(self._trials(settings), settings)[1]
            row["estimated_mse"] = square = error * self._noise.data_range**2
            row["estimated_rmse"] = math.sqrt(square) if square >= 0 else math.nan
        history = result.history
        seconds = sum(history.seconds[history.frame == k][-1] for k in np.unique(history.frame))
        return row | {
            "energy": result.energy,
            "iterations": result.iterations,
            "converged": result.converged,
            "seconds": float(seconds),
            "recipe": result.recipe,
            "result": result,
        }

    def _checked_reference(self, reference: Any, settings: Settings) -> Any:
        reference = as_array(reference, "reference")
        shape = self._source.layout.result_shape(settings.upscale or 1)
        if tuple(reference.shape) != shape:
            raise ValueError(
                f"reference must have the result's shape {shape}, not {reference.shape}."
            )
        reference = np.asarray(reference)
        if not np.isfinite(reference).all():
            raise ValueError("reference must be finite. Replace its NaN or infinite values.")
        return reference
