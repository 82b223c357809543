"""What is done with the maps of a block, written once for both back ends.

Here z is [mode, part, lane], a history is [row, lane], and ``scratch`` is [2, row, lane].
"""

from ellipsim.algebra import Array
from ellipsim.engine.lanes import add_product, lanes, product
from ellipsim.engine.mode_maps import ModeMaps


def add_kicks(maps: ModeMaps, kicks: Array, z: Array, scratch: Array) -> None:
    """Add the lasting effect of a block's first kicks to z."""
    _, cut, inner_rank = maps.spread.slow.shape
    lasting, inner = scratch[0, : maps.gather.shape[1]], scratch[1, :inner_rank]
    for part in range(2):
        product(maps.gather[part, :, : len(kicks)], kicks, lasting)
        product(maps.spread.inner[part], lasting, inner)
        add_product(maps.spread.slow[part], inner, z[:cut, part])
        add_product(maps.spread.fast[part], lasting, z[cut:, part])


def read_free_motion(maps: ModeMaps, z: Array, history: Array, scratch: Array) -> None:
    """Fill the first rows of the history from z."""
    (_, inner_rank, cut), half = maps.compress.slow.shape, maps.rank // 2
    for part in range(2):
        inner, free = scratch[1, :inner_rank], history[part * half : (part + 1) * half]
        product(maps.compress.slow[part], z[:cut, part], inner)
        product(maps.compress.inner[part], inner, free)
        add_product(maps.compress.fast[part], z[cut:, part], free)


def next_block(maps: ModeMaps, z: Array, history: Array, scratch: Array) -> None:
    """Close a block whose kicks are all in the history, and open the next."""
    add_kicks(maps, history[maps.rank :], z, scratch)
    for mode in lanes(len(z)):
        product(maps.turns[mode], z[mode], z[mode])
    read_free_motion(maps, z, history, scratch)


def at_kick(maps: ModeMaps, history: Array, step: int, y: Array) -> Array:
    """Fill y[channel, lane] for the middle of a block's step. Return the rows for its kick."""
    channels, earlier = len(y), step % maps.group
    row, own = channels * step, maps.rank + channels * step
    first, end = own - channels * earlier, own + channels
    if not earlier:
        rows = channels * maps.group
        product(maps.at_kicks[row : row + rows, :own], history[:own], history[own : own + rows])
    product(maps.at_kicks[row : row + channels, first:end], history[first:end], y)
    return history[own:end]


def at_end(maps: ModeMaps, history: Array, steps: int, y: Array) -> None:
    """Fill y[channel, lane] for the time when so many steps of a block are done."""
    end = maps.rank + len(y) * steps
    product(maps.at_ends[steps, :, :end], history[:end], y)
