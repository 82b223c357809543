"""The kinds of [method]."""

from ellipsim.schema.fields import (
    Count,
    Number,
)
from ellipsim.schema.table import Table, choice, key


@choice("method", "auto")
class Auto(Table):
    """The cheapest method that gives a rate without a caution. For a rate it is the default."""


@choice("method", "spin-lsc")
class SpinLsc(Table):
    """Spin mapping on a sphere. Good at short times; it does not keep thermal equilibrium."""

    radius: Number = key("radius of the sphere", 3**0.5, ge=0.1, le=10)


@choice("method", "optimized-sphere")
class OptimizedSphere(Table):
    """The sphere whose radius gives one component of ⟨σ⟩ its exact long-time value."""

    component: Count = key("the component of ⟨σ⟩ to make exact", 3, ge=1, le=3)


@choice("method", "global-ellipsoid")
class GlobalEllipsoid(Table):
    """One ellipsoid for all positions. Electronic averages are exact, and stay so."""


@choice("method", "local-ellipsoid")
class LocalEllipsoid(Table):
    """An ellipsoid that follows the field. All thermal averages are exact, and stay so."""


@choice("method", "ehrenfest")
class Ehrenfest(Table):
    """Mean-field dynamics, for the relaxation task."""


@choice("method", "mash")
class Mash(Table):
    """The mapping approach to surface hopping. It needs momenta, so gives a Debye bath modes."""


@choice("method", "multistate-mash")
class MultistateMash(Table):
    """Surface hopping for the exciton model. It needs momenta, so gives a Debye bath modes."""


@choice("method", "heom")
class Heom(Table):
    """The exact quantum result, for harmonic baths. It ignores `modes` and [run]."""

    tolerance: Number | None = key(
        "largest error; by default 1e-4, or 1e-3 of a rate, and more in deep wells or for many "
        "sites",
        None,
        ge=1e-7,
    )
    depth: Count | None = key("with poles, a fixed depth in place of tolerance", None, ge=1)
    poles: Count | None = key("with depth, a fixed number of thermal poles", None, ge=0)

    def conflicts(self) -> list[str]:
        fixed = (self.depth is not None) + (self.poles is not None)
        if fixed == 1 or (fixed and self.tolerance):
            return ["depth: give both depth and poles, or tolerance, or neither"]
        return []


@choice("method", "golden-rule")
class GoldenRule(Table):
    """The quantum rate to second order in Δ, for any bath. It ignores `modes` and [run]."""
