"""Samples in batches of one shape, so that neither memory nor compilations grow with their number.

Batches stay on an accelerator that has room for them. On a CPU they stay in memory while they are
few. Otherwise they go to a temporary file. Under `jax.distributed` each process holds its own, and
sums are taken over all processes.
"""

import copy
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float, Int

from jfgm.core.arrays import is_traced, namespace
from jfgm.core.disk.scratch import Scratch, scratch_folder
from jfgm.core.errors import InputError
from jfgm.core.machine.compiling import is_transformed
from jfgm.core.machine.cores import overlapped
from jfgm.core.machine.devices import Devices, free_on_device, on_cpu
from jfgm.inference.stage import stage, to_host

# The most numbers in a batch's curves, or in its samples' matrices over all pairs. Much
# larger arrays get fresh pages from the system at every call, which costs more than the arithmetic.
_BATCH_NUMBERS = 2**24
_MOST_SAMPLES, _BATCHES_AT_ONCE = 32, 2
# A sample's matrices over all pairs come in about this many bands.
_BANDS = 8
# On a CPU. The system keeps a file's pages in memory too, but gives them up when it must.
_MOST_BYTES_HELD = 2**28
# Of what an accelerator has free. The rest is for working on them, and for a transformed copy.
_SHARE_OF_DEVICE = 0.5
# JAX works on an array that starts at a multiple of this without copying it.
_ALIGNMENT = 64


class Batching(NamedTuple):
    """Which samples lie in which batch, and where the batches are worked on.

    Attributes:
        rows: the samples of each batch, a cluster's next to each other; -1 fills the last.
        owners: the process that holds each batch. No cluster is split between two.
        process: this process, or None where one process holds everything.
    """

    rows: Int[np.ndarray, "batches b"]
    owners: Int[np.ndarray, " batches"]
    process: int | None
    devices: Devices | None
    tick: Callable[[float], None]

    @classmethod
    def of(
        cls,
        clusters: Int[np.ndarray, " n"],
        nodes: int,
        length: int,
        *,
        shared: bool = False,
        devices: Devices | None = None,
        tick: Callable[[float], None] = lambda passes: None,
    ) -> "Batching":
        numbers_a_sample = nodes * max(length, _BANDS * nodes)
        size = min(2 ** int(np.log2(max(_BATCH_NUMBERS / numbers_a_sample, 1))), _MOST_SAMPLES)
        if devices:
            devices = [each for each in devices if each.process_index == jax.process_index()]
            size += -size % max(len(devices), 1)
        processes = jax.process_count() if shared else 1
        order, parts, owners = np.argsort(clusters, kind="stable"), [], []
        for process in range(processes):
            own = order[clusters[order] % processes == process]
            parts.append(np.pad(own, (0, -len(own) % size), constant_values=-1).reshape(-1, size))
            owners += [process] * len(parts[-1])
        me = jax.process_index() if processes > 1 else None
        return cls(np.concatenate(parts), np.array(owners), me, devices, tick)

    @property
    def own(self) -> Int[np.ndarray, "own b"]:
        return self.rows if self.process is None else self.rows[self.owners == self.process]

    def split(self, values: Any) -> list[Any]:
        """An array with one row a sample, as this process's batches. Filler is zero."""
        there = (self.own >= 0).reshape(self.own.shape + (1,) * (values.ndim - 1))
        return [values[rows] * present for rows, present in zip(self.own, there, strict=True)]

    def placed(self, batch: Any) -> Any:
        """The batch on the devices, which share its samples out."""
        if not self.devices:
            return jax.device_put(batch)
        mesh = Mesh(np.array(self.devices), ("samples",))
        return jax.device_put(batch, NamedSharding(mesh, PartitionSpec("samples")))

    def overlapped(self, calls: Iterable[Callable[[], Any]], inputs: Any) -> Iterator:
        """The results of one call for each batch; a few run at once, unless `inputs` are traced."""
        alone = self.devices or is_transformed(inputs)
        return overlapped(calls, 1 if alone else _BATCHES_AT_ONCE)

    def add_up(self, tree: Any) -> Any:
        """The sum over processes."""
        return tree if self.process is None else sum_over_processes(tree)


def sum_over_processes(tree: Any) -> Any:
    from jax.experimental.multihost_utils import process_allgather

    def add(leaf: np.ndarray) -> np.ndarray:
        # As bytes, since JAX would otherwise narrow float64.
        raw = np.ascontiguousarray(leaf).reshape(-1).view(np.uint8)
        parts = np.asarray(process_allgather(raw)).view(leaf.dtype)
        return parts.sum(axis=0, dtype=leaf.dtype).reshape(leaf.shape)

    return jax.tree.map(lambda leaf: add(np.asarray(leaf)), tree)


class Batches:
    """One (b, p, T) array for each of this process's batches, with zeros as filler."""

    def __init__(self, plan: Batching, arrays: Iterable[Any]) -> None:
        self.plan = plan
        self._held: list[Any] = []
        self._disk: _Disk | None = None
        self._steps: list[tuple[Callable[..., Any], Sequence[Any], tuple]] = []
        with ThreadPoolExecutor(1) as writer:  # the next batch is made while one is written
            for array in arrays:
                self.shape, self.dtype = array.shape, array.dtype
                size = array.size * array.dtype.itemsize * len(plan.own)
                if not (self._held or is_traced(array) or _can_hold(size, plan.devices)):
                    self._disk = _Disk(size)
                if self._disk:
                    if self._held:
                        self._held[-1].result()
                    array = writer.submit(self._disk.save, array)
                else:
                    array = plan.placed(array)
                self._held.append(array)
        if self._disk:
            self._held = [writing.result() for writing in self._held]

    def calls(
        self, function: Callable[..., Any], *shared: Any, by: Sequence[Any] = ()
    ) -> Iterator[Callable[[], Any]]:
        """``function(batch, *parts, *shared)``, where `by` lists arrays split into batches."""
        for index, (held, *parts) in enumerate(zip(self._held, *by, strict=True)):
            array = self.plan.placed(held()) if self._disk else held
            steps = [(step, *(own[index] for own in of), *rest) for step, of, rest in self._steps]
            call = partial(_after, steps, function) if steps else function
            yield partial(call, array, *parts, *shared)
            self.plan.tick(1 / len(self._held))

    def each(self, function: Callable[..., Any], *shared: Any, by: Sequence[Any] = ()) -> Iterator:
        return (call() for call in self.calls(function, *shared, by=by))

    def overlapped(
        self, function: Callable[..., Any], *shared: Any, by: Sequence[Any] = ()
    ) -> Iterator:
        """`each`, for a function without LAPACK: one batch's serial parts hide in another's."""
        inputs = self._held, self._steps, shared, by
        return self.plan.overlapped(self.calls(function, *shared, by=by), inputs)

    def map(self, function: Callable[..., Any], *shared: Any, by: Sequence[Any] = ()) -> "Batches":
        return Batches(self.plan, self.each(function, *shared, by=by))

    def view(
        self, function: Callable[..., Any], *shared: Any, by: Sequence[Any] = (), width: int = 0
    ) -> "Batches":
        """`map`, unstored: each later pass repeats it. `width` is the last axis, if it changes."""
        view = copy.copy(self)
        view._steps = [*self._steps, (function, by, shared)]
        view.shape = (*self.shape[:-1], width or self.shape[-1])
        return view

    def sum(self, function: Callable[..., Any], *shared: Any, by: Sequence[Any] = ()) -> Any:
        return self.plan.add_up(add_all(self.overlapped(function, *shared, by=by)))

    def stack(
        self,
        function: Callable[..., Any],
        *shared: Any,
        by: Sequence[Any] = (),
        overlap: bool = False,
    ) -> Any:
        """The function's rows for all samples, in the samples' own order; or a tuple of such.

        A function without LAPACK may `overlap`.
        """
        results = (self.overlapped if overlap else self.each)(function, *shared, by=by)
        parts, count = to_host(list(results)), self.plan.rows.max() + 1

        def in_order(*leaves: Any) -> Any:
            xp = namespace(leaves)
            whole = xp.zeros((count, *leaves[0].shape[1:]), leaves[0].dtype)
            for rows, leaf in zip(self.plan.own, leaves, strict=True):
                rows = rows[rows >= 0]  # the filler comes last
                if xp is np:
                    whole[rows] = leaf[: len(rows)]
                else:
                    whole = whole.at[rows].set(leaf[: len(rows)])
            return whole

        return self.plan.add_up(jax.tree.map(in_order, *parts))


def stacked(scans: Sequence[Float[np.ndarray, "p T"]]) -> Float[np.ndarray, "b p T"]:
    """The scans as a row-major batch, which JAX takes without a copy."""
    dtype, shape = np.result_type(*scans), (len(scans), *scans[0].shape)
    room = np.empty(math.prod(shape) * dtype.itemsize + _ALIGNMENT, np.uint8)
    return np.stack(scans, out=np.ndarray(shape, dtype, room, -room.ctypes.data % _ALIGNMENT))


def _can_hold(size: int, devices: Devices | None) -> bool:
    """Whether batches of this many bytes stay where they are computed."""
    if on_cpu(devices):
        return size <= _MOST_BYTES_HELD
    return size / len(devices or [0]) <= _SHARE_OF_DEVICE * free_on_device(devices)


class _Disk:
    """Arrays of `size` bytes in all, in a temporary file."""

    def __init__(self, size: int) -> None:
        with self._explained():
            self.scratch = Scratch()
            self.scratch.check_room(size)

    def save(self, array: Any) -> Callable[[], np.ndarray]:
        """Returns a function that maps the array back into memory."""
        with self._explained():
            content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            place = self.scratch.append(content, _ALIGNMENT)
        layout: Any = array.dtype, "r", place, array.shape
        return lambda: np.memmap(self.scratch.file, *layout)

    @staticmethod
    @contextmanager
    def _explained() -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Curves this large are kept in {scratch_folder()} while they are fitted, which "
                f"failed: {error.strerror}. Set TMPDIR to a folder on a disk with room for them."
            ) from error


@stage
def _after(steps: list[tuple], function: Callable[..., Any], batch: Any, *rest: Any) -> Any:
    for step, *arguments in steps:
        batch = step(batch, *arguments)
    return function(batch, *rest)


def add_all(trees: Iterable[Any]) -> Any:
    if not on_cpu():  # the sums stay on the device, which is waited for once
        return to_host(reduce(partial(jax.tree.map, operator.add), trees))
    parts = map(to_host, trees)
    total = jax.tree.map(lambda leaf: leaf.copy(), next(parts))
    for tree in parts:
        total = jax.tree.map(operator.iadd, total, tree)
    return total
