"""The datasets of the correlation task, and what is found in them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ellipsim.algebra import TINY, Array
from ellipsim.analysis.averages import Average, mean_over_times
from ellipsim.analysis.curve_cautions import has_strong_coupling, mapping_cautions, quantum_cautions
from ellipsim.analysis.deviation import Variant
from ellipsim.analysis.findings import Finding
from ellipsim.analysis.kinetics.findings import RecommendedRate
from ellipsim.analysis.kinetics.running_rates import RunningRate
from ellipsim.analysis.report import Choices
from ellipsim.analysis.run_quality import CurveCautions
from ellipsim.analysis.spin_curves import SpinAverages, SpinCurveReport
from ellipsim.cautions import Caution
from ellipsim.estimates import Data, Estimate, Means
from ellipsim.exact.references import References
from ellipsim.methods.catalogue import is_solver
from ellipsim.methods.compatibility import rate_task, use
from ellipsim.results.datasets import Dataset, Datasets, mean_of
from ellipsim.results.statistics import Sums
from ellipsim.schema.config import Config
from ellipsim.tasks.correlation.control_variates import can_control, controlled
from ellipsim.tasks.correlation.findings import MasterEquation, balance_of, master_cautions
from ellipsim.tasks.correlation.master_curve import MasterCurve, master_curve
from ellipsim.tasks.correlation.running_rates import electronic_rate, side_rate

_MASTER = Variant("master_", "K33_master's deviation", "by the master equation")


class CorrelationReport(SpinCurveReport):
    row = 3

    @cached_property
    def datasets(self) -> Datasets:
        time = {"time": self.record.time}
        found = {"K": Dataset(time | {"i": np.arange(4), "j": np.arange(4)}, self._best_matrix)}
        if self.config.memory_interval:
            found["K33_master"] = Dataset(
                time,
                lambda data: self._master.estimate,
                attributes=lambda: {"cutoff": self._master.cutoff},
            )
        return found

    def _best_matrix(self, data: Data) -> Estimate:
        """Return K, with control variates where they apply."""
        span = self.config.tables["task"]["time_average"]
        if (
            isinstance(data, Sums)
            and self.config.run.control_variates
            and can_control(data, self.known, span)
        ):
            return controlled(data, np.array(self.known.initial))
        return mean_of("K")(data)

    @cached_property
    def _best(self) -> Estimate:
        return self.estimate("K")

    @cached_property
    def _plain(self) -> Estimate:
        """Return K without control variates, under which a check would pass unearned."""
        return mean_of("K")(self.data)

    @cached_property
    def _master(self) -> MasterCurve:
        return master_curve(self.data, self.config, self.known)

    def element(self, i: int, j: int) -> Estimate:
        """A mean, which has i or j zero, is as it was measured."""
        return (self._best if i and j else self._plain).map(lambda k: k[..., i, j])

    def main_of(self, means: Means) -> Array:
        return means["K"][..., 3, 3]

    def curves(self, i: int, j: int) -> list[tuple[Estimate, Variant | None]]:
        has_master = (i, j) == (3, 3) and self.config.memory_interval
        return super().curves(i, j) + ([(self._master.estimate, _MASTER)] if has_master else [])

    def largest_error(self, data: Data) -> float:
        """More trajectories cannot help the kernel's cut-off, so only its noise counts."""
        if not self.config.memory_interval:
            return super().largest_error(data)
        noise = master_curve(data, self.config, self.known).noisy.error
        return max(super().largest_error(data), float(noise.max()))

    def findings(self, choices: Choices) -> list[Finding]:
        late, time, known = self.late_times(choices.window), self.record.time, self.known
        is_mean = np.outer(range(4), range(4)) == 0
        matrix = Estimate(
            np.where(is_mean, self._plain.value, self._best.value),
            np.where(is_mean, self._plain.deviations, self._best.deviations),
        )
        start = self._plain.map(lambda k: k[..., 0, :, :])
        averages = SpinAverages(
            self.config,
            Average(
                start.value, start.error, None if known.initial is None else np.array(known.initial)
            ),
            replace(
                mean_over_times(matrix, time, late),
                exact=known.exact_limit,
                predicted=known.predicted_limit,
            ),
        )
        kinetics, deviations = self.kinetics(choices), self.deviations(choices)
        master = [
            MasterEquation(
                self.config,
                self._master.cutoff,
                mean_over_times(self._master.estimate, time, late),
                gap,
            )
            for gap in deviations[1:]
        ]
        return [
            RecommendedRate(kinetics),
            *self.hierarchy(),
            averages,
            deviations[0],
            *master,
            *deviations[1:],
            CurveCautions(self.cautions()),
            balance_of(self.record, self._plain, late),
            kinetics,
        ]

    def running_rates(self, data: Data) -> dict[str, RunningRate | Caution]:
        rates: dict[str, RunningRate | Caution]
        data = data.only("K")
        if min(self.known.unmixed_populations or [1]) < TINY:
            cause = (
                "the upper state has no population at this temperature, so equilibrium shows no "
                "reaction"
            )
            remedy = (
                use(self.config, "golden-rule", for_rates=True) or f"use {rate_task(self.config)}"
            )
            rates = dict.fromkeys(["electronic", "side"], Caution("empty-state", cause, remedy))
        else:
            rates = {
                "electronic": electronic_rate(self.record, data),
                "side": side_rate(self.record, data),
            }
        return rates | ({"decay": self.decay_rate(data)} if self.is_solved else {})

    def long_time_limit(self) -> float:
        """An exact K holds its own ⟨σ3⟩, which is the quantum one."""
        return (
            float(self._plain.value[0, 0, 3] ** 2) if self.is_solved else super().long_time_limit()
        )

    @classmethod
    def expected_cautions(cls, config: Config, known: References) -> list[Caution]:
        if is_solver(config.method):
            return []
        fall = 1.0 if known.initial is None else known.initial[3][3] - known.initial[0][3] ** 2
        of_nuclei = list(quantum_cautions(config, known, fall))
        found = [
            c.about("K33") for c in [*mapping_cautions(config, known, 3, fall), *of_nuclei][:1]
        ]
        if not config.memory_interval:
            return found
        if has_strong_coupling(config, known):
            cause = "the coupling is strong, where the master equation does harm"
            of_nuclei = [Caution("master-strong-coupling", cause, "use K")]
        return found + [caution.about("K33_master") for caution in of_nuclei]

    def cautions(self) -> list[Caution]:
        if not (self.record.started and "memory" in self.data):
            return super().cautions()
        found = master_cautions(self._master, self.config)
        return super().cautions() + [caution.about("K33_master") for caution in found]
