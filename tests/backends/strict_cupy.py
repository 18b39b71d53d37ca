"""A stand-in for CuPy that runs on the host, and refuses what the real one refuses.

Its arrays are no NumPy arrays, do not turn into them, and do not mix with them. Each name and each
call is checked against the installed CuPy. A RawKernel's source is compiled by g++, and run for
each thread of its grid: see `emulated_grid.h`.
"""

import ctypes
import inspect
import operator
import re
import subprocess
import sys
import tempfile
import types
import weakref
from pathlib import Path
from types import SimpleNamespace

import cupy as real
import cupyx.scipy.fft as real_fft
import cupyx.scipy.ndimage as real_ndimage
import numpy as np
import scipy.fft
import scipy.ndimage

#: What the device has done. `fail` may raise for a call, given its name.
#: `downloads` and `uploads` hold the number of values in each copy to and from the host.
device = SimpleNamespace(
    launches=0, downloads=[], uploads=[], live=0, peak=0, released=0, free=2**33,
    fail=lambda name: None,
)  # fmt: skip
_owners = set()


class Array:
    __array_priority__ = 100
    __cuda_array_interface__ = property(lambda self: {})

    def __init__(self, values):
        self._values = owner = np.asarray(values)
        while owner.base is not None:
            owner = owner.base
        if id(owner) not in _owners:
            _owners.add(id(owner))
            device.live += owner.nbytes
            device.peak = max(device.peak, device.live)
            weakref.finalize(owner, _freed, id(owner), owner.nbytes)

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        assert method == "__call__"
        return _function(ufunc.__name__)(*inputs, **options)

    def __array_function__(self, function, kinds, arguments, options):
        assert function.__module__ == "numpy"
        return getattr(sys.modules["cupy"], function.__name__)(*arguments, **options)

    def __getattr__(self, name):
        theirs = getattr(real.ndarray, name)
        if name.startswith("_"):
            raise AttributeError(name)
        ours = getattr(self._values, name)
        if not callable(ours):
            return _wrapped(ours)
        free = name in ("reshape", "swapaxes", "ravel", "transpose")
        return _checked(name, ours, _signature_in(theirs.__doc__), launches=not free)

    def __getitem__(self, index):
        return Array(self._values[_unwrapped(index)])

    def __setitem__(self, index, value):
        device.launches += 1
        self._values[_unwrapped(index)] = _unwrapped(value)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def get(self):
        device.downloads.append(self._values.size)
        return self._values.copy()

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())


def _freed(key, size):
    _owners.discard(key)
    device.live -= size


def _unwrapped(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return value._values if isinstance(value, Array) else value


def _wrapped(value):
    """Where NumPy gives a number, CuPy gives an array with no axes."""
    if isinstance(value, tuple | list) and any(isinstance(each, np.ndarray) for each in value):
        return tuple(map(_wrapped, value))
    return Array(value) if isinstance(value, np.ndarray | np.generic) else value


def _signature_in(text):
    """CuPy's compiled functions have theirs in the first line of their docstrings."""
    listed = re.match(r"[\w.]+\((.*)\)", text.replace("\\*", "*"))[1].removeprefix("self")
    listed = re.sub(r"\b\w+ (?=\w)", "", listed.lstrip(", "))  # C types
    return inspect.signature(eval(f"lambda {listed}: None"))


def _checked(name, function, signature, launches=True):
    def call(*arguments, **options):
        signature.bind(*arguments, **options)
        device.fail(name)
        device.launches += launches
        options = {key: _unwrapped(value) for key, value in options.items()}
        return _wrapped(function(*_unwrapped(arguments), **options))

    return call


def _function(name):
    theirs = getattr(real, name)
    if not isinstance(theirs, real.ufunc):
        compiled = inspect.isbuiltin(theirs)
        signature = _signature_in(theirs.__doc__) if compiled else inspect.signature(theirs)
        return _checked(name, getattr(np, name), signature)
    inputs = ", ".join(f"x{k}" for k in range(theirs.nin))
    listed = f"{name}({inputs}, /, out=None, *, casting=None, dtype=None)"
    return _checked(name, getattr(np, name), _signature_in(listed))


def _operator(name, reflected=False):
    call = _checked(name, getattr(operator, name), _signature_in("f(*operands)"))
    return lambda *operands: call(*operands[:: -1 if reflected else 1])


for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert", "matmul"):
    setattr(Array, f"__{_name}__", _operator(_name))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    setattr(Array, f"__{_name}__", _operator(f"__{_name}__"))
    setattr(Array, f"__r{_name}__", _operator(f"__{_name}__", reflected=True))
    setattr(Array, f"__i{_name}__", _operator(f"i{_name}"))

_HOST = """
#include "emulated_grid.h"
%(code)s
extern "C" void launch(unsigned blocks, unsigned threads, %(declared)s) {
    run_grid(blocks, threads, %(in_teams)d, [&] { %(name)s(%(names)s); });
}
"""
_KINDS = {"float": np.float32, "long long": np.int64, "int": np.int32, "signed char": np.int8}


class RawKernel:
    def __init__(self, *arguments, **options):
        given = _signature_in(real.RawKernel.__doc__).bind(*arguments, **options).arguments
        self._code, self._name, self._launch = given["code"], given["name"], None
        self._declared = re.search(rf"void {self._name}\((.*?)\)", self._code)[1]
        self._parameters = [each.rsplit(" ", 1) for each in self._declared.split(", ")]

    def compile(self, log_stream=None):
        names = ", ".join(name for _, name in self._parameters)
        parts = {"code": self._code, "declared": self._declared, "name": self._name, "names": names}
        parts["in_teams"] = in_teams = "lane = " in self._code
        with tempfile.TemporaryDirectory() as folder:
            library = Path(folder, "kernel.so")
            flags = "-x c++ - -shared -fPIC -fno-exceptions -Werror=double-promotion -lm"
            own = f"-O{2 * in_teams}", "-I", Path(__file__).parent, "-o", library
            subprocess.run(
                ["gcc", *flags.split(), *own], input=(_HOST % parts).encode(), check=True
            )
            self._launch = ctypes.CDLL(str(library)).launch

    def __call__(self, grid, block, args):
        assert self._launch, "it would be compiled now, in the solver's time"
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31
        assert 0 < threads <= 1024
        passed = []
        for (kind, name), value in zip(self._parameters, args, strict=True):
            if kind.endswith("*"):
                assert (value.dtype, value._values.flags.c_contiguous) == (
                    _KINDS[kind[:-1].removeprefix("const ")],
                    True,
                )
                passed.append(ctypes.c_void_p(value._values.ctypes.data))
            else:
                assert type(value) is _KINDS[kind], f"{name} would get other bytes than it expects"
                passed.append(np.ctypeslib.as_ctypes_type(type(value))(value))
        device.launches += 1
        self._launch(blocks, threads, *passed)


def _asarray(a, dtype=None):
    if isinstance(a, Array):
        return Array(np.asarray(a._values, dtype))
    device.fail("asarray")
    device.uploads.append(np.size(a))
    return Array(np.array(a, dtype))


def _empty(shape, dtype=float):
    """What was in the memory before is anything but harmless."""
    return _function("full")(shape, np.nan if np.dtype(dtype).kind == "f" else -(2**30), dtype)


def _interp(x, xp, fp):
    assert x.flags.c_contiguous
    return _function("interp")(x, xp, fp)


def _mirror(name, theirs, ours):
    module = sys.modules[f"cupyx.scipy.{name}"] = types.ModuleType(name)
    module.__getattr__ = lambda name: _checked(
        name, getattr(ours, name), inspect.signature(getattr(theirs, name))
    )
    return module


def _release():
    device.released += 1


def install():
    cupy = types.ModuleType("cupy")
    cupy.__getattr__, cupy.asarray, cupy.RawKernel = _function, _asarray, RawKernel
    cupy.asnumpy, cupy.empty, cupy.interp, cupy.ndarray = Array.get, _empty, _interp, Array
    pool = SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=_release)
    cupy.get_default_memory_pool = lambda: pool
    cupy.fft = SimpleNamespace(config=SimpleNamespace(get_plan_cache=list))
    runtime = SimpleNamespace(
        getDeviceCount=lambda: 1,
        getDevice=lambda: 0,
        setDevice=lambda number: None,
        getDeviceProperties=lambda number: {"name": b"stand-in"},
        memGetInfo=lambda: (device.free, 2**33),
    )
    stream = SimpleNamespace(synchronize=lambda: None)
    cupy.cuda = SimpleNamespace(runtime=runtime, get_current_stream=lambda: stream)
    for ours, theirs in (
        (runtime, real.cuda.runtime), (pool, real.cuda.MemoryPool), (stream, real.cuda.Stream),
        (cupy.cuda, real.cuda), (cupy.fft.config, real.fft.config),
    ):  # fmt: skip
        assert all(hasattr(theirs, name) for name in vars(ours))
    fft, ndimage = (
        _mirror("fft", real_fft, scipy.fft),
        _mirror("ndimage", real_ndimage, scipy.ndimage),
    )
    cupyx = SimpleNamespace(scipy=SimpleNamespace(fft=fft, ndimage=ndimage))
    sys.modules.update({"cupy": cupy, "cupyx": cupyx, "cupyx.scipy": cupyx.scipy})
