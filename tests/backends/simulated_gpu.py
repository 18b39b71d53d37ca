"""Run the CUDA backend on `strict_cupy`, against the CPU. It takes names of cases and of checks."""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import strict_cupy
from strict_cupy import device

sys.path.insert(0, str(Path(__file__).parents[1]))
strict_cupy.install()

import automatic_tasks  # noqa: E402
import cases  # noqa: E402

import napari_vtv as vtv  # noqa: E402
from napari_vtv import watch  # noqa: E402
from napari_vtv.backends import cuda, devices, routines  # noqa: E402
from napari_vtv.backends.cpu import CpuWorkspace  # noqa: E402
from napari_vtv.engine.resources import Demand  # noqa: E402
from napari_vtv.patches import schedules  # noqa: E402
from napari_vtv.pipeline.picture import Picture  # noqa: E402
from napari_vtv.pipeline.restoration import Restoration  # noqa: E402
from napari_vtv.pipeline.tiles import demand_of  # noqa: E402

IMAGE = np.random.default_rng(0).random((40, 44, 3))

SIDES = {"movie": 32, "widefield": 32, "stack": 56}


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
            device.launches, device.downloads = 0, []
            run("gpu", iterations, **settings)
            counts.append((device.launches, len(device.downloads)))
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
            assert held <= Demand.of(plan).gpu_bytes() + 4 * 8 * work.source.image.size, name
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
    failing(["searchsorted"], MemoryError())  # in the middle of the stage
    with pytest.warns(UserWarning, match="ran out of memory"):
        assert np.array_equal(run("auto", low_rank=1).image, run("cpu", low_rank=1).image)
    assert vtv.suggest(noisy := automatic_tasks.grey(40)[1]) | {
        "device": "cpu",
        "lam": 0,
    } == vtv.suggest(noisy, device="cpu") | {"lam": 0}
    failing(["rfftn"], RuntimeError("CUFFT_EXEC_FAILED"))
    with pytest.raises(RuntimeError, match="EXEC_FAILED"):
        run("auto", **blur)
    failing([], None)
    assert run("gpu").recipe["device"] == "gpu"


def nothing_is_left():
    """Whether a run ends, is stopped or is abandoned, its arrays go before the pool is released."""
    assert not devices.gpu_fault()
    options = {"lam": 8, "psf": cases.PSF, "low_rank": 1, "low_rank_rounds": 1, "device": "gpu"}
    held, before = [], device.live
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuda, "release_memory", lambda: held.append(device.live))
        for steps in (2, 4, 10**6):
            work = Restoration.of(
                Picture(np.stack([IMAGE] * 2)), options | {"batch_axes": [0], "max_iter": 2}
            )
            running = iter(kept := work.run())
            list(islice(running, steps))
            running.close()
            assert isinstance(kept.image_so_far(), np.ndarray)
    assert held == [before] * 3


def self_check():
    devices._WORTH_A_GPU = 0
    devices.gpu_fault.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CpuWorkspace, "_zeros", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            devices.gpu_fault()
    right = cuda.cupyx.scipy.fft.rfftn
    cuda.cupyx.scipy.fft.rfftn = lambda x, **options: 2 * right(x, **options)
    devices.gpu_fault.cache_clear()
    assert "failed its self-check" in run("auto").device


def automatic(name):
    """The run gives the CPU's result, and whole images cross only as the input and the results."""
    clean, image, arguments = automatic_tasks.TASKS[name](SIDES.get(name, 72))
    arguments |= vtv.suggest(image, **arguments, device="cpu")
    assert arguments["low_rank"] or name in ("movie", "widefield")
    if "psf" in arguments or "upscale" in arguments:
        arguments |= {"low_rank_rounds": 3, "max_iter": 44}
    theirs = vtv.restore(image, **arguments)
    assert not devices.gpu_fault()
    device.downloads, device.uploads = [], []
    ours = vtv.restore(image, **arguments | {"device": "gpu"})
    down, up = (sum(n >= image.size for n in each) for each in (device.downloads, device.uploads))
    print(name, down, "down,", up, "up", file=sys.stderr)
    assert down == 2 + ("stripes" in ours.components) + 2 * ("edges" in ours.components)
    # Masks and the set-up of grids and operators go up too, with six arrays for each warp.
    assert up <= 8 + 2 * 6 * len(image) * (name == "turned_burst")
    quality = [automatic_tasks.psnr(result.image, clean) for result in (ours, theirs)]
    assert quality[0] == pytest.approx(quality[1], abs=0.01)
    for part, values in {"": theirs.image, **theirs.components}.items():
        own = ours.components[part] if part else ours.image
        np.testing.assert_allclose(own, values, atol=2e-3 * np.ptp(clean))


def many_blocks():
    """Blocks that are taken together stay apart, and the order of the threads does not matter."""
    for key, block in (((False, 2), (1, 1, 20, 20)), ((True, 2), (2**30, 1, 8, 8))):
        schedules._SCHEDULES[key] = schedules._SCHEDULES[key]._replace(
            block=block, margin=(0, 0, 5, 5)
        )
    clean = automatic_tasks.scene(80)
    movie = automatic_tasks.movie(32)[1]
    for image, options in (
        (automatic_tasks.noisy(clean, 0.1), {"low_rank": 1}),
        (automatic_tasks.noisy(clean, 0.1), {"low_rank": 1, "color_space": "opponent"}),
        (movie, {"time_axis": 0}),
    ):
        ours, theirs = (
            vtv.restore(image, lam=10, **options, device=d).image for d in ("gpu", "cpu")
        )
        assert np.std(ours - theirs) < 1e-4 * np.ptp(image)
    routines._MOST_TEAMS = 7
    assert np.array_equal(ours, vtv.restore(image, lam=10, **options, device="gpu").image)


def arrays_in_and_out():
    given, options = cuda.cupy.asarray(IMAGE), {"lam": 8, "regularizer": "tgv", "max_iter": 4}
    expected = vtv.restore(IMAGE, **options)
    for result in (
        vtv.restore(given, **options),
        list(vtv.iterate(given, **options, device="gpu"))[-1],
        vtv.compare(given, [{"norm": "nuclear"}], **options, match="fixed")[0]["result"],
    ):
        np.testing.assert_allclose(result.image.get(), expected.image, atol=2e-4)
        assert all(isinstance(part, strict_cupy.Array) for part in result.components.values())
        assert result.report.splitlines()[1] == expected.report.splitlines()[1]


def too_large():
    """An image that does not fit is tiled, and a batch that does not fit waits on the host."""
    devices._WORTH_A_GPU = 0
    image = automatic_tasks.photograph(60, 400)[1]
    for given, options in (
        (image, {"regularizer": "tgv"}),
        (image[::-1, :, 0][None] * [[[1]], [[1]]], {"upscale": 2, "shifts": [[0, 0], [0, 0.5]]}),
    ):
        options |= {"lam": 40, "tol": 0, "max_iter": 10}
        whole = vtv.restore(given, **options, device="cpu")
        device.free = 0.7 * Demand.of(Restoration.of(Picture(given), options).plan()).gpu_bytes()
        for wanted in ("auto", "gpu"):
            tiled = vtv.restore(given, **options, device=wanted)
            assert (tiled.device[-5:], tiled.recipe["device"]) == ("tiles", wanted)
        assert "solved in tiles" in tiled.report
        assert tiled.components.keys() == whole.components.keys()
        for name, part in whole.components.items():
            np.testing.assert_allclose(tiled.components[name], part, atol=0.01)
        np.testing.assert_allclose(tiled.image, whole.image, atol=0.01)
        assert "GPU memory" in list(vtv.iterate(given, **options))[-1].device
        with pytest.raises(devices.DeviceError, match="GPU memory"):
            vtv.iterate(given, **options, device="gpu")
    batch, options = np.stack([IMAGE] * 2), {"lam": 8, "low_rank": 1, "batch_axes": [0]}
    device.free = demand_of(Restoration.of(Picture(batch), options).plan()).gpu_bytes()
    device.downloads = []
    cramped = vtv.restore(batch, **options, device="gpu").image
    assert max(device.downloads) == IMAGE.size
    device.free = 2**33
    np.testing.assert_allclose(
        cramped, vtv.restore(batch, **options, device="gpu").image, atol=1e-6
    )


if __name__ == "__main__":
    for name in sys.argv[1:]:
        if name in cases.CASES:
            cases.assert_same(cases.run(name, "gpu"), cases.run(name, "cpu"))
        elif name in automatic_tasks.TASKS:
            automatic(name)
        else:
            globals()[name]()
        print(name, flush=True)
