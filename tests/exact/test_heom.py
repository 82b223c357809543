"""The exact method, against independent hierarchies and analytic limits."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    BARRIER,
    BROWNIAN,
    SMALL_DECK,
    assert_same_numbers,
    cli,
    curves,
    isolated,
    job,
    run,
)
from scipy import integrate

import ellipsim
from ellipsim.errors import InputError, RunError
from ellipsim.methods import heom

LONG = {"method": "heom", "task__t_max": 20.0, "task__interval": 0.1}


@pytest.mark.parametrize(("epsilon", "eta"), [(0, 0.25), (8, 4)])
def test_correlation_matches_the_reference(epsilon, eta):
    result = run(**LONG, model__epsilon=epsilon, bath__eta=eta)
    expected = curves("heom_k33", "epsilon", "eta")[epsilon, eta]["K33"]
    assert result.K[:, 3, 3] == pytest.approx(expected, abs=1e-4)
    assert 0 < result.K_error.max() < 1e-4
    # Detailed balance, with the sign of σ2 reversed together with time.
    parity = np.outer([1, 1, -1, 1], [1, 1, -1, 1])
    assert pytest.approx(parity * result.K.swapaxes(1, 2), abs=1e-3) == result.K


def test_relaxation_matches_the_reference():
    for (epsilon, eta), expected in curves("heom_relaxation", "epsilon", "eta").items():
        result = run(**LONG, task="relaxation", model__epsilon=epsilon, bath__eta=eta)
        assert result.sigma[:, 3] == pytest.approx(expected["s3"], abs=1e-4)


def test_a_very_weak_bath_gives_all_sixteen_functions_of_the_bare_system():
    result = run(method="heom", bath__eta=1e-5)
    assert pytest.approx(isolated(0.2, -1, 4, result.time), abs=2e-4) == result.K


WEAK = BROWNIAN | {"reorganization_energy": 0.3}
DEBYE = {"kind": "debye", "eta": 0.05, "omega_c": 2.0}


@pytest.mark.parametrize(
    "baths",
    [[WEAK], [WEAK | {"gamma": 3.0}], [WEAK | {"gamma": 8.0}], [WEAK, DEBYE]],
    ids=["underdamped", "critical", "overdamped", "sum"],
)
def test_pure_dephasing_is_analytic_for_every_bath(baths):
    changes = {"method": "heom", "task": "relaxation", "task__initial": [1, 0, 0], "bath": baths}
    changes |= {"model__delta": 0.0, "model__epsilon": 0.0, "model__beta": 1.0}
    result = run(**changes)

    def exponent(w, t):
        density = 0.0
        for bath in baths:
            if bath["kind"] == "debye":
                density += 0.05 * 2 * w / (w**2 + 4)
            else:
                density += (
                    0.15
                    * bath["gamma"]
                    * 2.25
                    * w
                    / ((w**2 - 2.25) ** 2 + (bath["gamma"] * w) ** 2)
                )
        return 4 / np.pi * density / w**2 / np.tanh(w / 2) * (1 - np.cos(w * t))

    decay = [
        integrate.quad(exponent, 0, 300, (t,), points=[1.5, 10], limit=500)[0] for t in result.time
    ]
    assert result.sigma[:, 1] == pytest.approx(np.exp(-np.array(decay)), abs=2e-4)


def test_a_fixed_hierarchy_reports_how_unconverged_it_is():
    result = run(**LONG, model__epsilon=0.0, method__depth=6, method__poles=1)
    actual = abs(result.K[:, 3, 3] - curves("heom_k33", "epsilon", "eta")[0, 1]["K33"]).max()
    assert 1e-3 < actual < result.K_error[:, 3, 3].max()


def test_what_would_not_fit_or_converge_is_refused(monkeypatch):
    with pytest.raises(InputError, match="past the limit"):
        job(BARRIER, method="heom", task="correlation")
    with pytest.raises(InputError, match="Debye and Brownian"):
        job(method="heom", bath={"kind": "ohmic", "xi": 0.1, "omega_c": 1.0})
    with pytest.raises(InputError, match="both depth and poles"):
        job(method="heom", method__depth=5)
    monkeypatch.setattr(heom, "DEEPEST", 13)
    with pytest.raises(RunError, match="did not converge"):
        run(method="heom")


def test_without_qutip_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(heom, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install ".\[heom\]"'):
        job(method="heom")


def test_a_sweep_includes_it_and_the_others_are_measured_against_it(small):
    small.write_text(SMALL_DECK + '[sweep]\n"method.kind" = ["spin-lsc", "heom"]\n')
    cli("run", small)
    assert "left as it is" in cli("run", small).stderr
    exact, approximate = ellipsim.load("small")
    assert (exact.trajectories, exact.complete) == (0, True)
    gap = approximate.K[:, 3, 3] - exact.K[:, 3, 3]
    first, second = json.loads(cli("analyze", "small", "--json").stdout)
    assert first["deviation"] is None
    assert abs(second["deviation"]["largest"]) == pytest.approx(abs(gap).max())
    assert second["deviation"]["rms"] == pytest.approx(np.sqrt(np.mean(gap**2)))
    assert "Deviation" in cli("analyze", "small/heom.h5", "small/spin-lsc.h5").stdout
    assert "Deviation" in cli("plot", "small", "-o", "both.svg").stdout
    assert "minus HEOM" in Path("both.svg").read_text()
    ellipsim.run(small, "other", overrides={"method.kind": "spin-lsc", "model.epsilon": 1})
    done = cli("plot", "small/heom.h5", "other")
    assert "Deviation" not in done.stdout
    assert "not compared" in done.stderr


def test_one_shard_solves_it_and_the_merge_has_the_whole(small):
    exact = ["--set", "method.kind=heom"]
    for shard in (0, 1):
        cli("run", small, *exact, "--shard", f"{shard}/2", "-o", f"{shard}.h5")
    assert np.isnan(ellipsim.load("1.h5").K).all()
    assert "shard 0 of 2" in cli("merge", "1.h5", "-o", "part.h5").stderr
    assert not ellipsim.load("part.h5").complete
    cli("merge", "1.h5", "0.h5", "-o", "whole.h5")
    assert_same_numbers(ellipsim.load("whole.h5"), ellipsim.load("0.h5"), tolerance=0)
    assert "left as it is" in cli("run", small, *exact, "-o", "whole.h5").stderr
    assert "--shard: 1/2 there" in cli("run", small, *exact, "-o", "1.h5", status=2).stderr
