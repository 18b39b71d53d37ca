"""One small problem for each kind of kernel, by which another platform is compared with this one.

Run as a script, it saves its results in the file that is named.
"""

import platform
import subprocess
import sys
from pathlib import Path

import numpy as np

#: A recipe's result has to stay within this fraction of the range, as a root mean square.
LIMIT = 0.004


def results():
    """Return the result of one small problem for each kind of kernel."""
    import napari_vtv as vtv

    y, x = np.indices((48, 64))
    clean = np.stack([x > 30, y / 48, np.hypot(y - 24, x - 20) < 12], axis=-1)
    image = np.random.default_rng(0).normal(clean, 0.1)
    grey, blur = image[..., 0], vtv.psf.gaussian(1.2, (1, 1))
    stack = 100 + 50 * np.abs(grey).reshape(6, 16, 32)
    cases = {
        "nuclear TV": (image, {}),
        "TGV": (image, {"regularizer": "tgv"}),
        "q = 0.5": (image, {"q": 0.5, "lam": 20}),
        "specks": (grey, {"data_term": "l1", "lam": 1.2}),
        "inpainting": (grey, {"mask": x % 16 < 3}),
        "deblurring": (grey, {"psf": blur, "lam": 50, "solver": "admm-fourier"}),
        "deconvolution": (stack, {"psf": np.ones((3, 3, 3)), "data_term": "camera"}),
        "low rank": (image, {"low_rank": 1.0}),
    }
    usual = {"lam": 8, "tol": 0, "max_iter": 60}
    return {
        name: vtv.restore(values, **usual | own).image / np.ptp(values)
        for name, (values, own) in cases.items()
    }


def relayed(command, **options):
    """Run a command through pipes, without which Python cannot start under Wine."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **pipes, **options) as run:
        for line in run.stdout:
            print(line.decode(errors="replace"), end="", flush=True)
    return run.returncode


def agree(python, environment, saved, name_there=str):
    """Solve the problems with another Python and with this one, and print how far they differ.

    `name_there` gives the name by which the other Python knows a file.
    """
    command = [*python, name_there(Path(__file__)), name_there(saved)]
    if relayed(command, env=environment):
        sys.exit("The other Python has failed: see its message above.")
    with np.load(saved) as there:
        apart = {name: np.sqrt(np.mean((there[name] - x) ** 2)) for name, x in results().items()}
    for name, distance in apart.items():
        print(f"{name:15}{distance:9.1e} of the range", flush=True)
    return all(distance < LIMIT for distance in apart.values())


if __name__ == "__main__":
    print(f"Solving on {platform.system()}, {platform.machine()}.")
    np.savez(sys.argv[1], **results())
