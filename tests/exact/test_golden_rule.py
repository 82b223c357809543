"""The quantum golden rule, against independent quadrature and closed forms."""

import numpy as np
import pytest
from helpers import run
from independent.tables import reference, reference_deck
from scipy.stats import poisson

from ellipsim.errors import InputError, RunError

ROWS = reference("biased_rates")


def golden(row=ROWS[0], **changes):
    result = run(reference_deck(row), method={"kind": "golden-rule"}, **changes)
    return result.analyze()["rates"]["golden_rule"]


@pytest.mark.parametrize("row", [row for row in ROWS if row["delta"] in (0.1, 1)][::2])
def test_it_matches_the_reference_and_is_cautioned_where_it_is_far_from_exact(row):
    rate = golden(row)
    assert rate["forward"] + rate["backward"] == pytest.approx(row["golden_rule"], rel=1e-4)
    excess = row["golden_rule"] / row["exact"]
    assert excess < 1.15 if rate["caution"] is None else excess > 1.1


def test_the_caution_names_its_cause():
    assert "coupling is too strong" in golden(model__delta=1.0)["caution"]
    assert "solvent is too slow" in golden(ROWS[49])["caution"]


@pytest.mark.parametrize("driving_force", [0, 20, 50, 100])
def test_narrow_quantum_modes_in_a_solvent_give_jortners_rate(driving_force):
    solvent = {"kind": "brownian", "reorganization_energy": 20.0, "omega": 0.02, "gamma": 0.02}
    modes = [
        {"kind": "brownian", "reorganization_energy": s * omega, "omega": omega, "gamma": 1e-5}
        for s, omega in ((1.0, 10.0), (0.5, 17.0))
    ]
    n, m = np.ogrid[:40, :30]
    barriers = (20 + 10 * n + 17 * m - driving_force) ** 2 / 80
    jortner = np.sqrt(np.pi / 20) * np.sum(
        poisson.pmf(n, 1) * poisson.pmf(m, 0.5) * np.exp(-barriers)
    )
    rate = golden(bath=[solvent, *modes], model__epsilon=driving_force / 2)
    assert rate["forward"] == pytest.approx(0.03**2 * jortner, rel=5e-3)


def test_far_in_the_inverted_regime_one_quantum_of_the_tail_takes_the_energy():
    bath = {"kind": "debye", "reorganization_energy": 1.0, "omega_c": 0.1}
    density = 0.5 * 0.1 / 399  # J at the gap that the relaxed donor sees, 2ε − Λ
    rate = golden(bath=bath, model__epsilon=200.0)
    assert rate["forward"] == pytest.approx(8 * 0.03**2 * density / 399**2, rel=2e-3)


def test_what_has_no_rate_says_so(monkeypatch):
    monkeypatch.setattr("ellipsim.methods.solvers.golden_rule._MOST_WORK", 1e6)
    with pytest.raises(InputError, match="no populations in time"):
        golden(task={"kind": "correlation", "t_max": 1, "interval": 1})
    with pytest.raises(RunError, match="does not destroy the coherence"):
        golden(bath={"kind": "ohmic", "xi": 0.1, "omega_c": 1.0, "exponent": 3})
