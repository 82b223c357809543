"""Writing quantities in a deck's own units, for messages."""

from dataclasses import dataclass

WAVENUMBER = 1.883651567308853e-4
"""1 cm⁻¹ in rad/fs."""

ELECTRONVOLT = 1.519267447878626
"""In rad/fs."""

HARTREE = 41.341373335182
"""In rad/fs."""

KELVIN = 1.3092033912698900e-4
"""k × 1 K in rad/fs."""


@dataclass(frozen=True)
class Notation:
    """Bare numbers in reduced units or, if ``physical``, fs and cm⁻¹."""

    physical: bool = False

    def time(self, value: float, digits: int = 3) -> str:
        return f"{float(f'{value:.{digits}g}'):.12g}" + (" fs" if self.physical else "")

    def energy(self, value: float, digits: int = 4) -> str:
        if not self.physical:
            return f"{value:.{digits}g}"
        return f"{float(f'{value / WAVENUMBER:.{digits}g}'):.{max(digits, 6)}g} cm⁻¹"

    def energy_both_ways(self, value: float) -> str:
        """Return an energy in cm⁻¹ and in eV, if it has a unit."""
        return self.energy(value) + (f" ({value / ELECTRONVOLT:.4g} eV)" if self.physical else "")

    def temperatures(self, low: float, high: float) -> str:
        """Return the range between two values of kT."""
        if self.physical:
            return f"between {low / KELVIN:.4g} and {high / KELVIN:.4g} K"
        return f"between kT = {low:.4g} and {high:.4g}"

    def typed_time(self, value: float) -> str:
        """Return a time as a deck would have it."""
        return f'"{value:.12g} fs"' if self.physical else f"{value:.12g}"


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 point" and "2 points"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded(value: float) -> str:
    """Return a factor or a size to two digits, as 120 and not as 1.2e+02."""
    return f"{float(f'{value:.2g}'):,g}"
