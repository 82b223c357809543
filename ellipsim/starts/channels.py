"""Where a wave packet is scattered: the region outside which its potential no longer changes."""

from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array, Real
from ellipsim.errors import SettingError
from ellipsim.starts.packet import PacketEnsemble

_LEVEL, _NEARLY_LEVEL = 1e-3, 0.03
"""How far V̂ may be from its limit, over the smaller of the gap there and the kinetic energy."""

_REACH, _POINTS = 1e4, 1200
"""To each side the potential is scanned over so many widths of the packet, at so many points."""


@dataclass(frozen=True)
class Channels:
    """The two ways out along one coordinate. Transmission is in the packet's first direction."""

    coordinate: int
    direction: float
    """±1."""
    low: float
    high: float
    flight_time: float
    """That of a free packet, from its start to the far end of the region."""
    starts_inside: bool
    """Whether the potential changes at the start or behind it."""

    def sides(self, x: Array, velocity: Array) -> Array:
        """Return [(transmitted, reflected), trajectory], which is true for those that have left."""
        return self.sides_along(x[self.coordinate], velocity[self.coordinate])

    def sides_along(self, x: Array, velocity: Real) -> Array:
        """Return the same, given only the coordinate of scattering."""
        ways = np.array([(x > self.high) & (velocity > 0), (x < self.low) & (velocity < 0)])
        return ways[:: int(self.direction)]


def channels_of(ensemble: PacketEnsemble) -> Channels:
    """Return the channels along the coordinate in which the packet has most kinetic energy."""
    packet, masses = ensemble.packet, ensemble.model.masses
    k = int(np.argmax(packet.momentum**2 / masses))
    start, width = float(packet.position[k]), float(packet.width[k])
    offsets = width * np.sinh(np.linspace(0, np.arcsinh(_REACH), _POINTS))
    lines = [start + sign * offsets for sign in (-1, 1)]
    scans = [_distances(ensemble, k, line) for line in lines]
    if not any(is_open for _, is_open in scans):
        raise SettingError(
            'task.kind: the potential confines the packet, so it cannot leave. Use "relaxation"'
        )
    for line, (distances, _) in zip(lines, scans, strict=True):
        if distances[int(0.9 * len(distances)) :].max() > _LEVEL:
            raise SettingError(
                f"task.kind: scattering needs a potential that levels off, and this still changes "
                f'at {ensemble.model.names[k]} = {line[len(distances) - 1]:.3g}. Use "relaxation"'
            )
    low, high = (
        float(line[np.flatnonzero(distances > _LEVEL).max(initial=-1) + 1])
        for line, (distances, _) in zip(lines, scans, strict=True)
    )
    direction = float(np.sign(packet.momentum[k]))
    behind = scans[int(direction < 0)][0]
    length = max(high - start, start - low) + 3 * width
    flight_time = float(length * masses[k] / abs(packet.momentum[k]))
    return Channels(k, direction, low, high, flight_time, bool(behind.max() > _NEARLY_LEVEL))


def _distances(ensemble: PacketEnsemble, coordinate: int, line: Array) -> tuple[Array, bool]:
    """Return how far V̂ is from its limit along a line, and whether the packet can get there.

    Energies that the packet cannot reach are cut off, so a wall too is a limit.
    """
    model, packet = ensemble.model, ensemble.packet
    kinetic = packet.kinetic_energy(model.masses)
    ceiling = np.linalg.eigvalsh(model.matrices(packet.position[:, None])).max() + 10 * kinetic
    others = packet.draw(np.random.default_rng(0), 1 if len(model.names) == 1 else 4)[0]
    x = np.repeat(others[:, None], len(line), axis=1)
    x[coordinate] = line[:, None]
    with np.errstate(all="ignore"):
        v = model.matrices(x.reshape(len(x), -1)).reshape(len(line), -1, *[model.states] * 2)
    is_usable = (abs(v) < 1e8 * (abs(ceiling) + kinetic)).all(axis=(1, 2, 3))
    energies, states = np.linalg.eigh(v[: max(2, np.append(is_usable, False).argmin())])
    energies = np.minimum(energies, ceiling)
    cut = (states * energies[..., None, :]) @ states.conj().swapaxes(-1, -2)
    gaps = np.diff(energies[-1])
    scale = gaps[gaps > 1e-6 * kinetic].min(initial=kinetic)
    return abs(cut - cut[-1]).max(axis=(1, 2, 3)) / scale, bool(energies[-1].min() < ceiling)
