"""Run the CUDA backend on `strict_cupy`, against the CPU. It takes names of cases and of checks."""

import sys
from pathlib import Path

import numpy as np
import pytest
import strict_cupy
from strict_cupy import device

sys.path.insert(0, str(Path(__file__).parents[1]))
strict_cupy.install()

import cases  # noqa: E402

import napari_vtv as vtv  # noqa: E402
from napari_vtv import watch  # noqa: E402
from napari_vtv.backends import cuda, devices  # noqa: E402
from napari_vtv.engine.resources import Demand  # noqa: E402
from napari_vtv.pipeline.picture import Picture  # noqa: E402
from napari_vtv.pipeline.restoration import Restoration  # noqa: E402

IMAGE = np.random.default_rng(0).random((40, 44, 3))


def run(where, iterations=30, **arguments):
    return vtv.restore(IMAGE, lam=8, tol=0, max_iter=iterations, device=where, **arguments)


def failing(names, error):
    def fail(name):
        if name in names:
            raise error

    device.fail = fail


def strictness():
    on_device = cuda.cupy.asarray(IMAGE)
    for wrong in (
        lambda: np.asarray(on_device),
        lambda: on_device + IMAGE,
        lambda: on_device.sum(where=True),
        lambda: cuda.cupy.maximum(on_device, 0, where=True),
        lambda: cuda.cupyx.scipy.fft.rfft(on_device, workers=2),
    ):
        with pytest.raises(TypeError):
            wrong()


def choice():
    assert run("auto").device == "CPU (too small to gain from a GPU)"
    devices._WORTH_A_GPU, said = 0, []
    with watch.watching(on_activity=said.append):
        assert run("auto", norm="l121").device == "GPU, stand-in"
    assert ("Compiling" in said[-2], said[-1]) == (True, "Solving…")
    device.launches = 0
    chosen = vtv.suggest(image := np.repeat(IMAGE[::4], 4, 0) + 0.3 * IMAGE[::-1])
    assert device.launches > 1000
    on_cpu = vtv.suggest(image, device="cpu")
    assert (chosen["norm"], chosen["lam"]) == (
        on_cpu["norm"],
        pytest.approx(on_cpu["lam"], rel=0.02),
    )


def sums_and_long_transforms():
    cuda._SUM_BLOCKS, cuda._LONGEST_MATRIX = 3, 8
    cases.assert_same(*(run(where, 3, solver="admm") for where in ("gpu", "cpu")))
    cuda._SUM_BLOCKS, cuda._LONGEST_MATRIX = 2048, 1024


def traffic():
    """Between checkpoints nothing crosses to the host, and an iteration is few launches."""
    assert not devices.gpu_fault()
    admm = {"solver": "admm", "regularizer": "hessian", "color_space": "opponent"}
    for settings, most in (({}, 2), ({"solver": "admm"}, 10), (admm, 110)):
        counts = []
        for iterations in (2, 4):
            device.launches = device.to_host = 0
            run("gpu", iterations, **settings)
            counts.append((device.launches, device.to_host))
        launches, copies = np.diff(counts, axis=0)[0] / 2
        assert (launches <= most, copies) == (True, 0), (settings, launches, copies)


def peak_memory():
    """Each distinct transform counts with a work area, as CuPy's cache of plans holds one."""

    def planned(workspace, name, array, /, **options):
        result = transform(workspace, name, array, **options)
        sizes = (each.size * each.dtype.itemsize for each in (array, result))
        plans[name, array.shape, repr(options)] = max(sizes)
        return result

    transform, plans = cuda.CudaWorkspace.transform, {}
    cuda.CudaWorkspace.transform = planned
    for name, arguments in cases.CASES.items():
        arguments = {"lam": 20, "channel_axis": -1, "max_iter": 2, "device": "gpu", **arguments}
        *sides, channels = arguments.pop("shape", (5, 7, 3))
        if "mask" in arguments:
            arguments["mask"] = np.kron(arguments["mask"], np.ones((10, 10), bool))
        if name in ("nuclear", "tgv", "camera", "blur") or "solver" in arguments:
            work = Restoration.of(
                Picture(np.resize(IMAGE, (*np.multiply(sides, 10), channels))), arguments
            )
            plan, before = work.plan(), device.live
            device.peak = before
            plans.clear()
            work.run(plan).finish()
            held = device.peak - before + sum(plans.values())
            assert held <= Demand.of(plan).gpu_bytes(), name
    cuda.CudaWorkspace.transform = transform


def out_of_memory():
    devices._WORTH_A_GPU, blur = 0, {"psf": cases.PSF, "border": "reflect"}
    assert not devices.gpu_fault()
    for names, error in (
        (["zeros"], strict_cupy.real.cuda.memory.OutOfMemoryError(1, 1, 0)),
        (["rfftn"], RuntimeError("CUFFT_ALLOC_FAILED")),
        (["asarray"], strict_cupy.real.cuda.runtime.CUDARuntimeError(2)),
    ):
        failing(names, error)
        device.released = 0
        with pytest.warns(UserWarning, match="ran out of memory"):
            result = run("auto", **blur)
        assert result.recipe["device"] == "cpu"
        assert np.array_equal(result.image, run("cpu", **blur).image)
        with pytest.raises(devices.DeviceError, match="ran out of memory"):
            run("gpu", **blur)
        assert device.released
    assert vtv.suggest(IMAGE)["lam"] == vtv.suggest(IMAGE, device="cpu")["lam"]
    failing(["rfftn"], RuntimeError("CUFFT_EXEC_FAILED"))
    with pytest.raises(RuntimeError, match="EXEC_FAILED"):
        run("auto", **blur)
    failing([], None)
    assert run("gpu").recipe["device"] == "gpu"


def self_check():
    right = cuda.cupyx.scipy.fft.rfftn
    cuda.cupyx.scipy.fft.rfftn = lambda x, **options: 2 * right(x, **options)
    devices.gpu_fault.cache_clear()
    assert "failed its self-check" in run("auto").device


if __name__ == "__main__":
    for name in sys.argv[1:]:
        if name in cases.CASES:
            cases.assert_same(cases.run(name, "gpu"), cases.run(name, "cpu"))
        else:
            globals()[name]()
        print(name, flush=True)
