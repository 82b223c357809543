"""The thermal distribution of one coordinate, and the wells in it."""

from dataclasses import dataclass

import numpy as np

from ellipsim.algebra import Array


@dataclass(frozen=True, eq=False)
class Profile:
    """The probability density p(y) of a coordinate on a fine uniform grid, and who lives there.

    For a model without quadrature it is good enough to steer sampling, and no more.
    """

    y: Array
    log_p: Array
    donor: Array
    """The probability of the donor state at each y."""
    acceptor: Array

    def at(self, y: float) -> float:
        """Return ln p(y)."""
        return float(np.interp(y, self.y, self.log_p))

    def mean(self, log_values: Array) -> float:
        """Return the thermal average of exp(log_values)."""
        return float(np.trapezoid(np.exp(self.log_p + log_values), self.y))

    def share(self, values: Array) -> float:
        """Return the thermal average of a function of y."""
        return float(np.trapezoid(np.exp(self.log_p) * values, self.y))

    def beyond(self, surface: float, side: int) -> float:
        """Return the probability of side × (y − surface) > 0."""
        return self.share(np.clip(side * (self.y - surface) / (self.y[1] - self.y[0]) + 0.5, 0, 1))

    def barrier(self) -> tuple[float, float, float] | None:
        """Return the two wells that the highest barrier separates, with its top between them."""
        left, right = np.maximum.accumulate(self.log_p), np.maximum.accumulate(self.log_p[::-1])
        height = np.minimum(left, right[::-1]) - self.log_p
        top = int(height.argmax())
        if height[top] < 1e-3:
            return None
        wells = self.log_p[:top].argmax(), top + self.log_p[top:].argmax()
        return float(self.y[wells[0]]), float(self.y[top]), float(self.y[wells[1]])


def normalized_profile(y: Array, log_density: Array, donor: Array, acceptor: Array) -> Profile:
    """Return the profile of a density that is known up to a factor."""
    log_density = log_density - log_density.max()
    log_p = log_density - np.log(np.trapezoid(np.exp(log_density), y))
    return Profile(y, log_p, donor, acceptor)
