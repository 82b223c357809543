"""What the reports of K_ij(t) and of ⟨σ_j(t)⟩ share. The second is the one row K_0j(t)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.analysis.averages import Average, error_note, late_note
from ellipsim.analysis.deviation import Deviation, Variant, curve_of
from ellipsim.analysis.findings import Analysis, Finding, Row
from ellipsim.analysis.kinetics.constants import COHERENT, RateConstant
from ellipsim.analysis.kinetics.plateau import NOISE, NOISIEST
from ellipsim.analysis.kinetics.report import KineticReport
from ellipsim.analysis.kinetics.running_rates import RunningRate
from ellipsim.analysis.report import Choices
from ellipsim.analysis.spin_figure import spin_figure
from ellipsim.cautions import Caution
from ellipsim.display.panels import Sheet
from ellipsim.display.text import Block, Listing, format_exact
from ellipsim.estimates import Data, Estimate, Means
from ellipsim.methods.compatibility import rate_task
from ellipsim.schema.config import Config

ELEMENTS = {f"sigma{j}": (0, j) for j in (1, 2, 3)} | {
    f"K{i}{j}": (i, j) for i, j in ((1, 1), (2, 2), (3, 3), (1, 3))
}
"""The elements of K that summaries show."""

_REVIVAL, _REVIVAL_ERRORS = 0.1, 7
"""Motion is coherent if σ3 swings back by this part of its range, beyond so many errors."""

_LEAST_DECAY = 10
"""In standard errors, how far from its limit a curve must start to show a decay."""


def element_name(i: int, j: int) -> str:
    """Return the usual name of an element of K."""
    return f"K{i}{j}" if i else f"⟨σ{j}⟩"


def exact_text(values: Array | None, index: Any) -> str:
    """Return an element of an exact array, if that is known."""
    return format_exact(None if values is None else values[index])


class SpinCurveReport(KineticReport):
    row: ClassVar[int]
    """The i of its main curve, K_i3(t)."""

    @abstractmethod
    def element(self, i: int, j: int) -> Estimate:
        """Return K_ij(t)."""

    @abstractmethod
    def main_of(self, means: Means) -> Array:
        """Return the main curve as [sample, time]."""

    @cached_property
    def curve(self) -> Estimate:
        return self.element(self.row, 3)

    def curves(self, i: int, j: int) -> list[tuple[Estimate, Variant | None]]:
        """Return each of its estimates of an element."""
        return [(self.element(i, j), None)]

    def deviations(self, choices: Choices) -> list[Deviation]:
        i, j = choices.element if self.row else (0, choices.element[1])
        name = element_name(i, j).replace("⟩", "(t)⟩") + ("(t)" if i else "")
        return [Deviation(curve_of(self.record, name, c), own) for c, own in self.curves(i, j)]

    def long_time_limit(self) -> float:
        """Return the value to which the main curve tends."""
        known, values = self.known, self.curve.value
        limits = known.exact_limit if known.predicted_limit is None else known.predicted_limit
        if limits is None:
            return float(values[len(values) * 3 // 4 :].mean())
        return float(limits[self.row, 3])

    def decay_rate(self, data: Data) -> RunningRate | Caution:
        """Return −d ln|curve − limit|/dt, split by the wells' populations."""
        if not (wells := self.known.unmixed_populations):
            cause = "it needs the equilibrium, which is known in one or two coordinates"
            return Caution("no-equilibrium", cause, f"use {rate_task(self.config)}")
        limit = self.long_time_limit()
        if not abs(start := self.curve.value[0] - limit) > _LEAST_DECAY * self.curve.error.max():
            cause = "σ3 starts too near its equilibrium to show a decay"
            return Caution("no-decay", cause, "start from the upper state")

        def left(means: Means) -> Array:
            return (self.main_of(means) - limit) / start

        def rate(means: Means, after: float) -> Array:
            return -after * np.gradient(np.log(left(means)), self.config.interval, axis=-1)

        # Exact data can be followed further, up to where the limit's own error would show.
        scale = 4 if self.is_solved else 2
        return RunningRate(
            data.estimate(lambda means: rate(means, wells[1])),
            data.estimate(lambda means: rate(means, wells[0])),
            scale * data.estimate(left).value,
        )

    def _is_coherent(self) -> bool:
        curve = self.curve
        values = curve.value * np.sign(curve.value[0] - curve.value.mean())
        noise = _REVIVAL_ERRORS * np.nan_to_num(curve.error.max())
        size = max(np.ptp(values), abs(curve.value[0] - self.long_time_limit()))
        return bool((values - np.minimum.accumulate(values)).max() - noise > _REVIVAL * size)

    def rate_constants(self, span: slice | None) -> dict[str, RateConstant]:
        if not span and self._is_coherent():
            return dict.fromkeys(self.running_rates(self.data), RateConstant(reason=COHERENT))
        return super().rate_constants(span)

    def rate_constant(self, name: str, rate: RunningRate, span: slice | None) -> RateConstant:
        """A solver's error may grow across the plateau, unlike noise, and so adds to its slope."""
        found = super().rate_constant(name, rate, span)
        if not (self.is_solved and found.plateau and found.forward is not None):
            return found
        fall = np.ptp(self.curve.value[self.late_times(found.plateau)])
        least = 2 * float(self.curve.error.max() / (fall + TINY))
        if least > NOISIEST:
            return RateConstant(reason=self.noise_caution(rate))
        back_error = found.backward and max(found.backward_error or 0, least * found.backward)
        error = max(found.forward_error or 0, least * found.forward)
        return replace(found, forward_error=error, backward_error=back_error)

    def less_noisy_way(self) -> str:
        return rate_task(self.config)

    def noise_caution(self, rate: RunningRate) -> Caution:
        if not self.is_solved:
            return super().noise_caution(rate)
        remedy = (
            f"too little reacts in this time; raise task.t_max, or use {rate_task(self.config)}"
        )
        return replace(NOISE, remedy=remedy)

    @classmethod
    def figure(cls, reports: Sequence[Self], choices: Choices) -> Sheet:
        return spin_figure(reports, choices)


_CLASSICAL_NUCLEI = "The expected values assume classical nuclei."

_K33 = "K33(t) is the correlation function of σ3, the donor's population less the acceptor's."
_SAMPLED = "This table has the sampled values at t = 0. The curves use the exact values there."


@dataclass(frozen=True)
class SpinAverages(Finding):
    """K_ij at the start and at late times or, with no start, the late ⟨σ_j⟩."""

    config: Config
    initial: Average | None
    late: Average

    @property
    def _moments(self) -> dict[str, Average]:
        return {"initial": self.initial, "late": self.late} if self.initial else {"late": self.late}

    @property
    def _elements(self) -> dict[str, tuple[str, Any]]:
        """Return by their name in CSV the elements' names in prose, and their places."""
        return {
            name: (element_name(i, j), (i, j) if self.initial else j)
            for name, (i, j) in ELEMENTS.items()
            if self.initial or not i
        }

    def json(self) -> Row:
        return {moment: average.json() for moment, average in self._moments.items()}

    def row(self) -> Row:
        return {
            column: value
            for moment, average in self._moments.items()
            for name, (_, index) in self._elements.items()
            for column, value in average.row(f"{name}_{moment}", index).items()
        }

    def page(self) -> list[Block]:
        first, late, rows = self.initial, self.late, []
        for name, index in self._elements.values():
            start = [first.text(index), exact_text(first.exact, index)] if first else []
            limits = [exact_text(late.exact, index), exact_text(late.predicted, index)]
            rows.append([name, *start, late.text(index), *limits])
        header = ["", *(["t = 0", "should be"] if first else []), f"t = {late.times(self.config)}"]
        return [
            "",
            Listing([*header, "should tend to", "method tends to"], rows),
            f"\n{error_note(self.config)}{_CLASSICAL_NUCLEI}",
            "The last two columns are for infinite time, which the run need not have reached. "
            "They differ if the method has a wrong equilibrium.",
            *([_SAMPLED] if first and self.config.dotted.get("run.control_variates") else []),
        ]

    def cells(self) -> dict[str, str]:
        late, sigma3 = self.late, self._elements["sigma3"][1]
        if not self.initial:
            return {
                "⟨σ3⟩ late": late.text(sigma3),
                "should tend to": exact_text(late.exact, sigma3),
            }
        return {
            "K33(0)": self.initial.text((3, 3)),
            "K33 late": late.text((3, 3)),
            "should tend to": exact_text(late.exact, (3, 3)),
            "⟨σ3⟩ late": late.text(sigma3),
        }

    @classmethod
    def summary(cls, found: list[tuple[Analysis, Self]], is_table: bool) -> list[Block]:
        note = late_note([(own.late, own.config) for _, own in found])
        return [f"\n{note} {_CLASSICAL_NUCLEI}"] if is_table else []

    def headlines(self) -> list[str]:
        (name, index), lines = self._elements["K33" if self.initial else "sigma3"], []
        for average in self._moments.values():
            line = f"{name}(t = {average.times(self.config)}) = {average.text(index).strip()}"
            if average.exact is not None:
                when = "at infinite time" if average.window else "in equilibrium"
                line += f" ({when} it should be {average.exact[index]:.4f})"
            lines.append(line)
        return lines + ([_K33] if self.initial else [])
