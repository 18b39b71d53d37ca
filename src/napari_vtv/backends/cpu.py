"""The CPU backend: vectorised kernels on a pool of threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..operators.protocol import Operator
from ..operators.wrapped import WrappedBlur
from . import fourier, schedule, volumes
from .cpu_kernel import compiled
from .grid import ALIGNMENT, Grid
from .processor import available_threads
from .reach import reach_of
from .workspace import Kernel, Workspace

#: Waking a thread costs more than this many values take.
_VALUES_PER_THREAD = 24_000

# glibc hands freed memory back to the system until it has once freed a block this large. Every call
# would then fault its fields in anew, which doubles the set-up. This block is never touched.
np.empty(30 * 2**20, np.uint8)


class CpuWorkspace(Workspace):
    """Runs kernels on its own threads, which end with it."""

    xp = np

    def __init__(self, grid: Grid, threads: int | None = None) -> None:
        super().__init__(grid)
        if threads is None:
            threads = min(available_threads(), grid.pixels * grid.channels // _VALUES_PER_THREAD)
        self._threads = max(1, min(threads, grid.pixels // ALIGNMENT))
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="vtv-sweep")
        self._links = grid.links()
        #: What a kernel is told of the memory, by the names of the fields. A new field clears it.
        self._layouts: dict[tuple[str, ...], NDArray[np.int64]] = {}

    def to_host(self, array: Any) -> NDArray[np.float32]:
        return np.asarray(array)

    def transform(self, name: str, array: Any, **options: Any) -> Any:
        return fourier.transform(name, array, self._threads, **options)

    def ready(self, operator: Operator) -> Operator:
        if not (isinstance(operator, WrappedBlur) and volumes.suits(kernels := operator.kernels())):
            return super().ready(operator)
        work = self.transform, self._threads, self._together
        return operator.by(volumes.VolumeConvolution(kernels, *work), np)

    def close(self) -> None:
        self._pool.shutdown()
        super().close()

    def _zeros(self, length: int) -> NDArray[np.float32]:
        self._layouts.clear()
        # Each field starts on its own cache line of a page, or all would compete for one set.
        page = 1024
        line = 5 * ALIGNMENT * len(self._buffers)
        memory = np.zeros(length + page, np.float32)
        return memory[(line - memory.ctypes.data // 4) % page :][:length]

    def _compile(self, kernel: Kernel) -> Callable[..., None]:
        return compiled(kernel)

    def _sweep(self, kernel: Kernel, code: Any, table: NDArray[np.float32]) -> None:
        run, grid = self._bound(code, table), self.grid
        pixel_bytes = sum(buffer.nbytes for buffer in self._buffers.values()) // grid.pitch
        layout = grid.pixels, pixel_bytes, self._threads
        stages = tuple(reach_of(program, grid) for program in kernel.programs) * len(table)
        for taken in schedule.passes(*layout, stages):
            bands = schedule.wavefront(*layout, stages[taken.start : taken.stop])
            self._pass(partial(run, taken.start), bands)

    def _pass(self, run: Callable[..., None], bands: Sequence[schedule.Band]) -> None:
        clear = [threading.Event() for _ in bands]

        def work(k: int) -> None:
            head, rest, seam = bands[k]
            try:
                if len(head):
                    run(head)
            finally:
                clear[k].set()
            run(rest)
            if len(seam):
                clear[k + 1].wait()
                run(seam)

        try:
            self._together([partial(work, k) for k in range(len(bands))])
        except BaseException:  # after Ctrl-C, some bands may never start
            for event in clear:
                event.set()
            raise

    def _measure(
        self, kernel: Kernel, code: Any, table: NDArray[np.float32]
    ) -> NDArray[np.float64]:
        run = self._bound(code, table)
        shares = schedule.blocks(self.grid.pixels, self._threads)
        sums = [np.empty((len(tasks), len(kernel.sums))) for tasks in shares]
        self._together([partial(run, 0, *share) for share in zip(shares, sums, strict=True)])
        return np.asarray(np.concatenate(sums).sum(axis=0))

    def _bound(self, code: Any, table: NDArray[np.float32]) -> Callable[..., None]:
        if (fields := tuple(self._buffers)) not in self._layouts:
            addresses = (array.ctypes.data for array in (*self._buffers.values(), self._links))
            self._layouts[fields] = np.array([*addresses, *self.grid.geometry], np.int64)
        return partial(_run, code, self._layouts[fields].ctypes.data, table)

    def _together(self, jobs: Sequence[Callable[[], None]]) -> None:
        others = [self._pool.submit(job) for job in jobs[1:]]
        for job in jobs[:1]:
            job()
        for future in others:
            future.result()


def _run(
    code: Any, layout: int, table: Any, first: int, tasks: schedule.Tasks, sums: Any = None
) -> None:
    out = None if sums is None else sums.ctypes.data
    code(layout, table.ctypes.data, first, tasks.ctypes.data, len(tasks), out)
