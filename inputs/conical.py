"""The model of python-model.toml: linear vibronic coupling in two modes."""


class ConicalIntersection:
    coordinates = ("tuning", "coupling")
    masses = (1.0, 1.0)
    friction = (0.5, 0.5)

    def __init__(self, tuning, coupling, bias):
        self.tuning, self.coupling, self.bias = tuning, coupling, bias

    def potentials(self, x):
        """Return V1, V2 and the coupling at the points x[coordinate, point]."""
        well, gap = (x[0] ** 2 + x[1] ** 2) / 2, self.bias + self.tuning * x[0]
        return well + gap, well - gap, self.coupling * x[1]

    def gradients(self, x):
        """Return the derivatives of the same three, each with a row for each coordinate."""
        return [x[0] + self.tuning, x[1]], [x[0] - self.tuning, x[1]], [0.0, self.coupling]
