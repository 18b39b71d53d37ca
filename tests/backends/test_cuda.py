import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import automatic_tasks
import cases
import numpy as np
import pytest

import napari_vtv as vtv
from napari_vtv.backends import cuda_source, devices, matching, patch_groups
from napari_vtv.backends.cpu import CpuWorkspace

cupy = pytest.importorskip("cupy")

#: CUDA 13 begins with Turing, and CUDA 12 takes Pascal too. The other is Blackwell.
ARCHITECTURES = 60 if cupy.cuda.nvrtc.getVersion()[0] < 13 else 75, 120
NAMES = list(cases.CASES)
needs_gpu = pytest.mark.skipif(
    "devices.gpu_fault()", reason="no working NVIDIA GPU: see `vtv info`"
)
_checked = set()


def compiled_by_nvrtc(code, architecture):
    """Return the PTX, once machine code has been made from it."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(code, "kernel.cu", [], [])
    try:
        nvrtc.compileProgram(program, ["-ftz=true", f"-arch=sm_{architecture}"])
        assert nvrtc.getCUBIN(program)
        return nvrtc.getPTX(program).decode()
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize("name", NAMES)
def test_nvrtc_compiles_for_old_and_new_cards_without_float64(name, monkeypatch):
    kernels = set()

    class Recorder(CpuWorkspace):
        def _compile(self, kernel):
            return None

        def _sweep(self, kernel, code, table):
            kernels.add(kernel)

        def _measure(self, kernel, code, table):
            kernels.add(kernel)
            return np.ones(len(kernel.sums))

    monkeypatch.setattr(devices.Device, "workspace", lambda self, grid: Recorder(grid))
    cases.run(name, "cpu", iterations=1)
    assert kernels
    for kernel in kernels:
        for number, program in enumerate(kernel.programs):
            if (key := (program, kernel.ndim, kernel.channels)) not in _checked:
                for architecture in ARCHITECTURES:
                    ptx = compiled_by_nvrtc(cuda_source.source(kernel, number), architecture)
                    assert re.search(r"st(\.global)?(\.v\d)?\.[fbu]32", ptx)
                    assert ".f64" not in ptx
                    assert kernel.channels > 6 or ".local" not in ptx
                _checked.add(key)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nvrtc_compiles_the_patch_routines_without_float64(architecture):
    sources = [
        each.source() for each in (matching._group, matching._drop_members, matching._distances)
    ]
    for source in sources + [patch_groups._filter.source(width=n) for n in (16, 32, 48, 64, 96)]:
        assert ".f64" not in compiled_by_nvrtc(source, architecture)


CHECKS = [
    "strictness", "choice", "sums_and_long_transforms", "traffic", "peak_memory", "out_of_memory",
    "self_check",
]  # fmt: skip


GROUPS = {
    "even": NAMES[::2],
    "odd": NAMES[1::2],
    "host": CHECKS,
    "arrays": ["arrays_in_and_out", "too_large", "nothing_is_left", "many_blocks"],
    # A shake is found only in a larger image, and is then undone as a known blur is.
    "automatic": [name for name in automatic_tasks.TASKS if name != "shaken"],
}


@pytest.mark.parametrize("names", GROUPS.values(), ids=GROUPS)
def test_the_same_source_on_an_emulated_grid_matches_the_cpu(names):
    script = Path(__file__).with_name("simulated_gpu.py")
    done = subprocess.run([sys.executable, script, *names], capture_output=True, text=True)
    assert done.stdout.split() == names, done.stderr


def test_the_script_for_a_card_runs_to_its_end_on_the_stand_in(tmp_path):
    script, report = Path(__file__).with_name("script_on_stand_in.py"), tmp_path / "gpu.md"
    command = [sys.executable, script, "--small", "--report", report]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    text = report.read_text(encoding="utf-8")
    assert (text.count("\n## "), text.count("GPU, warm"), "not end" in text) == (8, 4, False)


def test_the_plain_peer_solves_the_same_problem(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    import gpu_peers

    data = np.pad(np.random.default_rng(0).random((3, 6, 6)), [(0, 0), (8, 8), (8, 8)])
    state = data, 0 * data, 0 * data
    for _ in range(2000):
        state = gpu_peers.step(np, data, *state)
    ours = vtv.restore(data, lam=10, channel_axis=0, data_range=1, norm="nuclear", tol=1e-6)
    np.testing.assert_allclose(state[0], ours.image, atol=2e-3)


@pytest.mark.parametrize("missing", ["driver", "cupy"])
def test_without_a_gpu_auto_says_why_and_gpu_raises(missing, monkeypatch, request):
    if missing == "cupy":
        monkeypatch.setitem(sys.modules, "cupy", None)
    devices.gpu_fault.cache_clear()
    request.addfinalizer(devices.gpu_fault.cache_clear)
    if not devices.gpu_fault():
        pytest.skip("this machine has a GPU")
    image, arguments = np.zeros((500, 500, 3)), {"lam": 8, "max_iter": 1}
    reason = "CuPy is not installed" if missing == "cupy" else "CuPy finds no"
    assert reason in vtv.restore(image, **arguments).device
    with pytest.raises(RuntimeError, match=rf"{reason}.*\[gpu\] extra"):
        vtv.restore(image, device="gpu", **arguments)


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize("name", NAMES)
def test_gpu_matches_the_cpu(name):
    cases.assert_same(cases.run(name, "gpu"), cases.run(name, "cpu"))


@pytest.mark.gpu
@needs_gpu
def test_gpu_restores_a_cupy_array_on_another_stream():
    image = np.random.default_rng(0).random((301, 203, 3))
    with cupy.cuda.Stream(non_blocking=True):
        ours = vtv.restore(cupy.asarray(image), lam=8, device="gpu")
        ours = replace(ours, image=ours.image.get())
    cases.assert_same(ours, vtv.restore(image, lam=8, device="cpu"))
