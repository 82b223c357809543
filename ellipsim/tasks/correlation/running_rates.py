"""The running rates that K_ij(t) gives, where the barrier is low enough for it to show any."""

from typing import Any

import numpy as np

from ellipsim.algebra import Array
from ellipsim.analysis.kinetics.running_rates import (
    RunningRate,
    admixture_factor,
    corrected,
    integral,
    own_decay,
)
from ellipsim.cautions import Caution
from ellipsim.estimates import Data, Means
from ellipsim.methods.compatibility import rate_task
from ellipsim.results.record import Record


def electronic_rate(record: Record, data: Data) -> RunningRate | Caution:
    """Return the electronic rate from K, for the flux F = H2 σ1 − H1 σ2."""
    coupling, step = record.references.coupling, record.config.interval
    if coupling is None:
        cause = "K gives the flux only for a coupling that is known to be constant"
        return Caution("varying-coupling", cause, f"use {rate_task(record.config)}")
    if step * record.references.strongest_field > 2:
        limit = record.config.notation.time(2 / record.references.strongest_field, 2)
        cause = "the output times do not resolve the precession"
        return Caution("few-times", cause, f"set task.interval below {limit}")
    flux = np.array([0, coupling[1], -coupling[0], 0])

    def parts(means: Means) -> tuple[Array, Array, Array, Array]:
        before, after = _well_populations(record, means)
        return own_decay(integral(means["K"] @ flux @ flux, step), before, after, step)

    return corrected(data, parts)


def transfer_correlation(k: Array, sign: int) -> Array:
    """Return K_da for the sign +1, and K_ad for −1. Detailed balance makes them equal."""
    return (1 + sign * (k[..., 3, 0] - k[..., 0, 3]) - k[..., 3, 3]) / 4


def side_rate(record: Record, data: Data) -> RunningRate:
    """Return the side rates: forward K_da′ / (P_d − K_da/P_a), and backward likewise from K_ad."""
    step = record.config.interval

    def unreacted(means: Means, sign: int) -> Array:
        donor, acceptor = _populations(record, means)
        return 1 - transfer_correlation(means["K"], sign) / (donor * acceptor)

    def rate(means: Means, sign: int) -> Array:
        _, after = _well_populations(record, means)[::sign]
        return -after * np.gradient(np.log(unreacted(means, sign)), step, axis=-1)

    return RunningRate(
        data.estimate(lambda means: rate(means, 1)),
        data.estimate(lambda means: rate(means, -1)),
        data.estimate(lambda means: unreacted(means, 1)).value * admixture_factor(record, data),
        has_own_backward=True,
    )


def _populations(record: Record, means: Means) -> tuple[Any, Any]:
    if exact := record.references.populations:
        return exact[0], exact[1]
    sigma3 = means["K"][:, :1, 3, 0]
    return (1 + sigma3) / 2, (1 - sigma3) / 2


def _well_populations(record: Record, means: Means) -> Any:
    """Return P_R and P_P. Under a bias, P_d or P_a is mostly admixture in the other's well."""
    return record.references.unmixed_populations or _populations(record, means)
