"""The survival task: the probability P(t) of being found in state 1 after a start there."""

from dataclasses import dataclass, replace

import numpy as np

from ellipsim.analysis.report import Report
from ellipsim.methods.base import Request
from ellipsim.results.datasets import Dataset, mean_of
from ellipsim.starts.product import ElectronicState, ProductStart
from ellipsim.tasks.base import Task
from ellipsim.tasks.sampling import Sampling


@dataclass(frozen=True)
class SurvivalSampling(Sampling):
    start: ProductStart

    def run(self, batch):
        densities = self.dynamics.launch(self.start, batch).densities(self.stride, self.lags)
        return {"survival": np.hstack([rho[..., 0, 0].real for rho in densities])}


class SurvivalReport(Report):
    @property
    def datasets(self):
        return {"survival": Dataset({"time": self.record.time}, mean_of("survival"))}


class Survival(Task):
    kind = "survival"

    @classmethod
    def report(cls, config):
        return SurvivalReport

    def request(self):
        state = ElectronicState.pure(np.eye(self.ensemble.model.states)[0])
        return Request(self.table.question, self.table.times, state, state.density[None])

    def sampling(self, method, step):
        dynamics = step.dynamics(method, self.ensemble, self.table.interval)
        start = ProductStart(self.ensemble, self.request().state, is_wigner=False)
        return SurvivalSampling(dynamics, self.table.interval, self.table.lags, start), {}

    def stored(self, solution):
        value, error = solution.values["curves"][:, 0], solution.errors["curves"][:, 0]
        return replace(solution, values={"survival": value}, errors={"survival": error})
