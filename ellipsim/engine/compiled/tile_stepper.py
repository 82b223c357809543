"""Setting up ``tile_loop`` for a batch."""

from functools import lru_cache
from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine import mode_products
from ellipsim.engine.blocked_modes import in_block
from ellipsim.engine.compiled.kernels import noise_kernel, traced_kernel
from ellipsim.engine.compiled.loops import build_loops, types_of
from ellipsim.engine.compiled.products import multiplier, table_of
from ellipsim.engine.compiled.tile_loop import Rows, Span, Tile, TileModes, run_tiles
from ellipsim.engine.lanes import TILE
from ellipsim.engine.mode_maps import ModeMaps
from ellipsim.engine.numpy_backend import aligned_zeros
from ellipsim.engine.stepping import STEPS_PER_CHECK, BatchState, StepFunctions


@lru_cache(maxsize=4)
def _tile_modes(maps: ModeMaps) -> TileModes:
    """Return the table and the memory for some maps, which the caller must keep alive.

    Batches may share that memory, as nothing is left in it between calls of the loop.
    """
    history, y = (aligned_zeros(n, TILE) for n in (maps.at_kicks.shape[1], maps.channels))
    z, scratch = aligned_zeros(2, len(maps.turns), TILE), aligned_zeros(2, maps.scratch_rows, TILE)
    parts = [
        mode_products.next_block(maps, z, history, scratch),
        *(mode_products.at_kick(maps, history, step, y) for step in range(maps.steps)),
        *(mode_products.at_end(maps, history, step + 1, y) for step in range(maps.steps)),
    ]
    tables = [table_of(part, z) for part in parts]
    ends = np.cumsum([0, *map(len, tables)], dtype=np.int64)
    (block,), kicks, step_ends = np.split(
        np.column_stack([ends[:-1], ends[1:]]), [1, 1 + maps.steps]
    )
    table = np.concatenate(tables)
    return TileModes(
        multiplier(), table, block, kicks, step_ends, maps.rank, history, y, z, scratch
    )


class TileStepper:
    """Takes each tile of trajectories through many steps before the next."""

    narrowest = TILE

    def __init__(self, batch_state: BatchState, functions: StepFunctions, quantities: int) -> None:
        noise, width, modes = (
            batch_state.noise,
            batch_state.state.shape[1],
            _tile_modes(batch_state.modes.maps),
        )
        self._batch_state, self._steps, self._draws = (
            batch_state,
            batch_state.modes.steps,
            noise.taken,
        )
        streams, store = (array.reshape(-1, width) for array in (noise.streams, noise.store))
        self._rows = Rows(batch_state.state, streams, store, batch_state.modes.history)
        state, streams, store = (aligned_zeros(len(a), TILE, dtype=a.dtype) for a in self._rows[:3])
        first, later, finish = map(
            traced_kernel, functions, batch_state.rows(quantities), [TILE] * 3
        )
        self._tile = Tile(
            first,
            later,
            finish,
            fill=noise_kernel(store.size // 2),
            rows=Rows(state, streams, store, modes.history),
            draws=store.reshape(*noise.store.shape[:2], TILE),
            frame=aligned_zeros(quantities, TILE),
            limits=batch_state.limits,
            steps_per_check=STEPS_PER_CHECK,
            modes=modes,
        )
        self._fixed = self._tile, self._rows, batch_state.modes.amplitudes
        self._run: Any = None

    def steps_per_report(self, width: int) -> int:
        return STEPS_PER_CHECK * max(4, 2**14 // max(width, TILE))

    def run(self, steps: range, stride: int, first_lane: int, frames: Array) -> int:
        modes, noise = self._batch_state.modes, self._batch_state.noise
        draw, noise.taken = (self._draws + n + n // stride for n in (steps.start, steps.stop))
        position = in_block(self._steps + steps.start, modes.maps.steps)
        span = Span(steps.start, steps.stop, int(stride), int(draw), position)
        arguments = span, *self._fixed, first_lane, frames
        if not self._run:  # the types stay the same, and finding them takes as long as 30 steps
            types = types_of(arguments)
            self._run = build_loops(run_tiles, types, allocates=False).get_overload(types)
        modes.steps = self._steps + steps.stop
        return int(self._run(*arguments))
