"""The compiled back end: that it is the same physics, and that its cache is safe."""

import os
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import BROWNIAN, METHODS, assert_same_numbers, cli, job, run

import ellipsim
from ellipsim import algebra
from ellipsim.algebra import Vector
from ellipsim.engine import numba_backend, vector_math
from ellipsim.engine.backends import kernel
from ellipsim.errors import InputError

BATHS = {"debye": {}, "modes": {"bath__modes": 200}, "brownian": {"bath": BROWNIAN}}


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize("bath", BATHS)
def test_back_ends_agree_from_one_seed(kind, bath):
    results = [run(backend=name, method=kind, **BATHS[bath]) for name in ("numpy", "numba")]
    assert_same_numbers(*results, tolerance=1e-9)


@pytest.mark.parametrize(
    ("name", "largest"),
    [("exp", 700), ("tanh", 1e6), ("log", 1e300), ("tan", 1e5), ("sin", 1e5), ("cos", 1e5)],
)
def test_elementary_functions_hold_over_their_whole_range(name, largest):
    function = getattr(np, name)
    x = np.concatenate([np.geomspace(1e-200, largest, 20_000), np.linspace(1e-3, 20, 20_000)])
    block = np.array([[*x, *([] if name == "log" else -x), np.nan]])
    expected = function(block)

    def apply(rows):
        rows[0] = function(rows[0])

    kernel("numba", apply, [1], block.size)(block)
    np.testing.assert_allclose(block, expected, rtol=3e-15, atol=5e-16 * (name in ("sin", "cos")))


@pytest.mark.parametrize(
    ("function", "plain"),
    [
        (algebra.sech, lambda x: 1 / np.cosh(x)),
        (algebra.sin_twice, lambda x: np.sin(2 * x)),
        (algebra.versin_twice, lambda x: 2 * np.sin(x) ** 2),
    ],
)
def test_both_forms_of_our_own_functions_are_right(function, plain, backend):
    block = np.array([[*np.geomspace(1e-100, 340, 20_000), *np.linspace(0, 20, 20_000), np.nan]])
    expected = plain(block)

    def apply(rows):
        rows[0] = function(rows[0])

    kernel(backend, apply, [1], block.size)(block)
    np.testing.assert_allclose(block, expected, rtol=3e-15)


def test_elementary_functions_keep_their_limits():
    evaluate = numba.njit(lambda x: (vector_math.exp(x), vector_math.tanh(x), vector_math.log(x)))
    assert evaluate(np.inf) == (np.inf, 1, np.inf)
    assert evaluate(1e4)[:2] == (np.inf, 1)
    assert evaluate(0.0) == (1, 0, -np.inf)
    assert evaluate(-1e4)[:2] == (0, -1)
    assert np.isnan(evaluate(-1.0)[2])


@pytest.mark.parametrize("size", [0.0, 1e-7, 400.0, 1e4, 1e6])
def test_huge_fields_and_angles_turn_the_spin_rightly(size):
    method = job(model__beta=1.0).task.integrator.method

    def turn(rows):
        end, gradient = method.precess(Vector(*rows[:3]), Vector(*rows[3:]), 1.0)
        rows[:] = [*end, *gradient]

    block = np.random.default_rng(1).standard_normal((6, 100)) * np.repeat([size, 1], 3)[:, None]
    expected = block.copy()
    turn(expected)
    kernel("numba", turn, [6], 100)(block)
    assert block == pytest.approx(expected, abs=1e-12 + 1e-14 * size)


def test_cache_is_reused_and_survives_damage(small, tmp_path):
    env = os.environ | {"ELLIPSIM_CACHE": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    command = ["run", small, "--backend", "numba", "--workers", "1", "--overwrite"]
    assert "data saved" in cli(*command, env=env).stdout
    first = ellipsim.load("small.h5")
    assert "data saved" not in cli(*command, "--set", "model.epsilon=3", env=env).stdout
    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(b"damaged")
    cli(*command, env=env | {"XDG_CACHE_HOME": str(tmp_path / "other")})
    assert_same_numbers(ellipsim.load("small.h5"), first, tolerance=0)


def test_a_new_version_does_not_use_the_old_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ELLIPSIM_CACHE", str(tmp_path))
    source = "def kernel(constants, block0):\n    pass\n"
    for version in ("1", "2"):
        monkeypatch.setattr(numba_backend, "__version__", version)
        numba_backend._toolchain.cache_clear()
        numba_backend._compiled.__wrapped__(source, "f8[::1], f8[:, ::1]")
    numba_backend._toolchain.cache_clear()
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_runs_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setenv("ELLIPSIM_CACHE", os.devnull)
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr(numba_backend.tempfile, "gettempdir", lambda: os.devnull)
    assert list(numba_backend._cache_folders()) == []
    block = np.zeros((1, 1))
    source = "def kernel(constants, block0):\n    block0[0, 0] = constants[0]\n"
    numba_backend._compiled.__wrapped__(source, "f8[::1], f8[:, ::1]")(np.ones(1), block)
    assert block[0, 0] == 1


def test_a_run_continues_on_the_other_back_end(small):
    ellipsim.run(small, "out.h5", backend="numpy", workers=1)
    ellipsim.run(small, "out.h5", backend="numba", workers=1, overrides={"run.trajectories": 600})
    assert b"numba,numpy" in Path("out.h5").read_bytes()


def test_without_numba_auto_is_numpy_and_asking_for_it_says_how(monkeypatch):
    assert job(backend="auto").backend == "numba"
    monkeypatch.setitem(sys.modules, "numba", None)
    assert job(backend="auto").backend == "numpy"
    with pytest.raises(InputError, match=r'pip install ".\[fast\]"'):
        job(backend="numba")
