"""The compiled loop over steps, which takes one tile of trajectories after another.

A tile's state, random numbers, history and modes stay in the core's own cache, and Python is not
entered between steps. The loop is the same for every model and method, so numba compiles it once;
it calls their kernels by address. It does what ``BatchStepper`` does, in the same order.
"""

from typing import Any, NamedTuple

import numpy as np

from ellipsim.algebra import Array
from ellipsim.engine.compiled.kernels import Kernel
from ellipsim.engine.compiled.loops import call


class Rows(NamedTuple):
    """What changes from step to step, as [row, trajectory], for a batch or for a tile."""

    state: Array
    streams: Array
    noise: Array
    history: Array


class TileModes(NamedTuple):
    """The products of the modes, on a tile's own history and y."""

    multiplier: int
    table: Array
    next_block: Array
    at_kick: Array
    at_end: Array
    """The first and the end lines of those products in the table, the last two by the step."""
    rank: int
    history: Array
    y: Array
    z: Array
    """Where the table takes the amplitudes to be. Only its address and size matter."""
    scratch: Array


class Tile(NamedTuple):
    """A tile's kernels and its own memory."""

    first: Kernel
    later: Kernel
    finish: Kernel
    fill: Kernel
    rows: Rows
    draws: Array
    """Its noise again, as [draw, row, lane]."""
    frame: Array
    limits: Array
    steps_per_check: int
    modes: TileModes


class Span(NamedTuple):
    """The steps ``start`` to ``stop``, counted from the first frame."""

    start: int
    stop: int
    stride: int
    draw: int
    in_block: int
    """The draws of noise that are taken, and the steps done in the modes' block, at the start."""


def run_tiles(
    span: Span, tile: Tile, batch: Rows, amplitudes: Array, first_lane: int, frames: Array
) -> int:
    """Do what ``Stepper.run`` says."""
    lanes, runaways = tile.frame.shape[1], 0
    for offset in range(0, frames.shape[2], lanes):
        lane, width = first_lane + offset, min(lanes, frames.shape[2] - offset)
        move = _address(amplitudes[lane // lanes]) - _address(tile.modes.z)
        _copy_rows(batch, lane, tile.rows, 0, width)
        _run_tile(span, tile, move, frames, offset, width)
        _copy_rows(tile.rows, 0, batch, lane, width)
        for n in range(width):
            runaways += np.isnan(tile.rows.state[0, n])
    return runaways


def _run_tile(span: Span, tile: Tile, move: int, frames: Array, offset: int, width: int) -> None:
    modes, draw, in_block = tile.modes, span.draw % len(tile.draws), span.in_block
    frame, in_frame = divmod(span.start, span.stride)
    for step in range(span.start + 1, span.stop + 1):
        if in_block == len(modes.at_kick):
            _multiply(modes, modes.next_block, move)
            in_block = 0
        _multiply(modes, modes.at_kick[in_block], move)
        kick = modes.history[modes.rank + len(modes.y) * in_block :]
        draw = _drift(tile, tile.later if in_frame else tile.first, draw, kick)
        in_block, in_frame = in_block + 1, in_frame + 1
        if in_frame == span.stride:
            _multiply(modes, modes.at_end[in_block - 1], move)
            draw = _drift(tile, tile.finish, draw, tile.frame)
            frame, in_frame = frame + 1, 0
            _copy(tile.frame, 0, frames[frame % len(frames)], offset, width)
        if step % tile.steps_per_check == 0 or step == span.stop:
            _mark_runaways(tile.rows.state, tile.limits)


def _mark_runaways(state: Array, limits: Array) -> None:
    """Spoil the spin for good, as friction may bring a trajectory back before it is counted."""
    for row in range(len(state)):
        for n in range(state.shape[1]):
            if not limits[0, row] < state[row, n] < limits[1, row]:
                state[0, n] = np.nan


def _address(array: Array) -> Any:
    return np.int64(array.ctypes.data)


def _multiply(modes: TileModes, lines: Array, move: int) -> None:
    if len(modes.y):
        call(modes.multiplier, (modes.table, lines[0], lines[1], move))


def _drift(tile: Tile, kernel: Kernel, draw: int, last: Array) -> int:
    """Run a kernel on a draw of noise, and return the place of the next."""
    if not draw:
        call(tile.fill.address, (tile.fill.constants, tile.rows.streams, tile.rows.noise))
    call(kernel.address, (kernel.constants, tile.rows.state, tile.draws[draw], tile.modes.y, last))
    return draw + 1 if draw + 1 < len(tile.draws) else 0


def _copy_rows(source: Rows, start: int, target: Rows, place: int, width: int) -> None:
    _copy(source.state, start, target.state, place, width)
    _copy(source.streams, start, target.streams, place, width)
    _copy(source.noise, start, target.noise, place, width)
    _copy(source.history, start, target.history, place, width)


def _copy(source: Array, start: int, target: Array, place: int, width: int) -> None:
    for row in range(len(source)):
        for n in range(np.uint64(width)):  # unsigned, or each index is checked for wrapping round
            target[row, np.uint64(place) + n] = source[row, np.uint64(start) + n]
