"""The running rates that the sums of rare-event trajectories give."""

from typing import Any

from ellipsim.algebra import Array
from ellipsim.analysis.kinetics.running_rates import RunningRate, corrected, own_decay
from ellipsim.estimates import Data, Means
from ellipsim.results.record import Record


def flux_divisors(estimator: str, means: Means) -> tuple[Array, Array]:
    """Return what a flux is divided by for the forward and the backward rate, as [sample, 1].

    The state rate counts only paths that start and end in the *cores* of the states, away from the
    crossing. So it is divided by the reactant's core, and by the part of the product in its core.
    """
    if estimator == "state":
        reactant, product = means["wells"].T[..., None]
        cores = means["cores"].T[..., None]
        return cores[0] * (cores[1] / product), cores[1] * (cores[0] / reactant)
    names = ("reactant", "product") if estimator == "nuclear" else ("donor", "acceptor")
    return means[names[0]][:, None], means[names[1]][:, None]


def running_rate(record: Record, data: Data, name: str) -> RunningRate:
    def parts(means: Means) -> tuple[Array, Array, Array, Array]:
        p_reactant, p_product = flux_divisors(name, means)
        total = p_reactant + p_product
        if name in ("electronic", "side"):
            p_reactant, p_product = _well_populations(record, means)
        if name != "side":
            return own_decay(means[name], p_reactant, p_product, record.config.interval)
        # The measured covariance of σ3 also holds what mixing of the states takes from the start.
        weight, first, second = means["sigma3_powers"].T[..., None]
        mean, product = means["sigma3"] / weight, means["sigma3_product"] / weight
        covariance = (product - mean[:, :1] * mean) * total**2
        if exact := record.references.initial:  # the known variance cancels most of the noise
            variance = second / weight - (first / weight) ** 2
            covariance *= (exact[3][3] - exact[0][3] ** 2) / variance
        return means[name], covariance / (4 * p_reactant * p_product), p_reactant, p_product

    return corrected(data, parts)


def _well_populations(record: Record, means: Means) -> tuple[Any, Any]:
    """Return P_R and P_P. Under a bias, P_d or P_a is mostly admixture in the other's well."""
    if exact := record.references.unmixed_populations:
        return exact[0], exact[1]
    if "unmixed" in means:
        return means["unmixed"][:, :1], means["unmixed"][:, 1:]
    return means["donor"][:, None], means["acceptor"][:, None]
