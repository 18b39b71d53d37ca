"""The peers of our iteration on a GPU: a plain copy, and PDHG for nuclear TV on whole arrays."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

_TAU, _SIGMA, _LAM = 0.05, 2.4, 10.0


def step(xp: Any, data: Any, image: Any, down: Any, across: Any) -> tuple[Any, Any, Any]:
    """One iteration on arrays (channels, y, x), with a periodic border. `xp` is CuPy or torch."""
    divergence = down - xp.roll(down, 1, 1) + across - xp.roll(across, 1, 2)
    new = (image + _TAU * (divergence + _LAM * data)) / (1 + _TAU * _LAM)
    ahead = 2 * new - image
    down = down + _SIGMA * (xp.roll(ahead, -1, 1) - ahead)
    across = across + _SIGMA * (xp.roll(ahead, -1, 2) - ahead)
    # Clip the singular values at 1, by way of the eigenvalues of the 2×2 Gram matrix.
    a, b, c = (down * down).sum(0), (down * across).sum(0), (across * across).sum(0)
    middle, radius = (a + c) / 2, xp.sqrt((a - c) ** 2 / 4 + b * b) + 1e-12
    large, little = (xp.clip(middle + r, 1.0, None) ** -0.5 for r in (radius, -radius))
    mean, slope = (large + little) / 2, (large - little) / (2 * radius)
    mixed, tilt = slope * b, slope * (a - c) / 2
    return new, (mean + tilt) * down + mixed * across, mixed * down + (mean - tilt) * across


def seconds_for(work: Callable[[], Any], count: int, wait: Callable[[], None]) -> float:
    for repeats in (2, count):  # the first two warm up
        wait()
        start = time.perf_counter()
        for _ in range(repeats):
            work()
    wait()
    return (time.perf_counter() - start) / count


def iterating(function: Callable[..., Any], data: Any) -> Callable[[], None]:
    state = [1 * data, 0 * data, 0 * data]

    def work() -> None:
        state[:] = function(data, *state)

    return work


def bandwidth(cupy: Any, planes: Any) -> float:
    """Return the bytes that a copy reads and writes in a second."""
    source, target = (cupy.asarray(planes) for _ in range(2))
    wait = cupy.cuda.get_current_stream().synchronize
    return float(2 * planes.nbytes / seconds_for(lambda: cupy.copyto(target, source), 50, wait))


def with_cupy(cupy: Any, planes: Any, count: int) -> float:
    work = iterating(lambda *arrays: step(cupy, *arrays), cupy.asarray(planes))
    return seconds_for(work, count, cupy.cuda.get_current_stream().synchronize)


def with_torch(planes: Any, count: int) -> str:
    if not find_spec("torch"):
        return "not timed, since PyTorch is not installed"
    import torch

    if not torch.cuda.is_available():
        return "not timed, since PyTorch finds no GPU"
    work = iterating(
        torch.compile(lambda *arrays: step(torch, *arrays)), torch.tensor(planes).cuda()
    )
    return f"{1e3 * seconds_for(work, count, torch.cuda.synchronize):.3f} ms"
