"""Setting up ``tile_loop`` for a batch."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine import mode_products
from ellipsim.engine.blocked_modes import in_block
from ellipsim.engine.compiled.kernels import noise_kernel, traced_kernel
from ellipsim.engine.compiled.products import multiplier, table_of
from ellipsim.engine.compiled.tile_loop import Code, Rows, Span, Tile, TileModes, tile_loop
from ellipsim.engine.lanes import TILE
from ellipsim.engine.mode_maps import ModeMaps
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.stepping import STEPS_PER_CHECK, BatchState, StepFunctions


class _ModeMemory(NamedTuple):
    """Batches may share it, as nothing is left in it between calls of the loop."""

    table: Array
    bounds: Array
    history: Array
    y: Array
    z: Array
    """Where the table takes the amplitudes to be. Only its address matters."""
    scratch: Array


@lru_cache(maxsize=4)
def _mode_memory(maps: ModeMaps) -> _ModeMemory:
    history, y = (aligned_zeros(n, TILE) for n in (maps.at_kicks.shape[1], maps.channels))
    z, scratch = aligned_zeros(2, len(maps.turns), TILE), aligned_zeros(2, maps.scratch_rows, TILE)
    parts = [
        mode_products.next_block(maps, z, history, scratch),
        *(mode_products.at_kick(maps, history, step, y) for step in range(maps.steps)),
        *(mode_products.at_end(maps, history, step + 1, y) for step in range(maps.steps)),
    ]
    tables = [table_of(part, partial(np.may_share_memory, z)) for part in parts]
    bounds = np.cumsum([0, *map(len, tables)], dtype=np.int64)
    return _ModeMemory(np.concatenate(tables), bounds, history, y, z, scratch)


def _words(record: Any) -> Iterator[int]:
    """Yield the integers of nested records. An array stands for its address."""
    for field in record:
        if isinstance(field, tuple):
            yield from _words(field)
        else:
            yield field.ctypes.data if isinstance(field, np.ndarray) else field


class TileStepper:
    """Takes each tile of trajectories through many steps before the next."""

    narrowest = TILE

    def __init__(self, batch_state: BatchState, functions: StepFunctions, quantities: int) -> None:
        noise, modes, width = batch_state.noise, batch_state.modes, batch_state.state.shape[1]
        self._batch_state, self._steps, self._draws = batch_state, modes.steps, noise.taken
        self._memory = memory = _mode_memory(modes.maps)
        state, streams, store = (
            Rows(array, aligned_zeros(array.size // width, TILE), array.size // width)
            for array in (batch_state.state, noise.streams, noise.store)
        )
        kernels = map(traced_kernel, functions, batch_state.rows(quantities), [TILE] * 3)
        first, later, finish = (Code(*kernel) for kernel in kernels)
        self._tile = Tile(  # which keeps its arrays alive
            first,
            later,
            finish,
            fill=Code(*noise_kernel(store.tile.size // 2)),
            state=state,
            streams=streams,
            noise=store,
            history=Rows(modes.history, memory.history, len(memory.history)),
            modes=TileModes(
                multiplier() if len(memory.y) else 0,
                memory.table,
                memory.bounds,
                modes.maps.steps,
                channels=len(memory.y),
                y=memory.y,
                kicks=memory.history[modes.maps.rank :],
                first_move=modes.amplitudes.ctypes.data - memory.z.ctypes.data,
                move=modes.amplitudes.strides[0],
            ),
            batch_width=width,
            draws=len(noise.store),
            noise_rows=noise.store.shape[1],
            frame=aligned_zeros(quantities, TILE),
            quantities=quantities,
            limits=batch_state.limits,
            steps_per_check=STEPS_PER_CHECK,
        )
        self._tile_words = np.fromiter(_words(self._tile), np.int64)

    def steps_per_report(self, width: int) -> int:
        return STEPS_PER_CHECK * max(4, 2**14 // max(width, TILE))

    def run(self, steps: range, stride: int, first_lane: int, frames: Array) -> int:
        modes, noise, width = self._batch_state.modes, self._batch_state.noise, frames.shape[2]
        draw, noise.taken = (self._draws + n + n // stride for n in (steps.start, steps.stop))
        position = in_block(self._steps + steps.start, modes.maps.steps)
        span = Span(
            steps.start, steps.stop, stride, draw, position, first_lane, width, frames, len(frames)
        )
        words = np.fromiter(_words(span), np.int64)
        tile_loop(frames.dtype)(words.ctypes.data, self._tile_words.ctypes.data)
        modes.steps = self._steps + steps.stop
        return int(np.count_nonzero(np.isnan(self._batch_state.state[0, first_lane:][:width])))
