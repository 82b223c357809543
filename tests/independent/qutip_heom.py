"""The spin-boson model by QuTiP's own HEOMSolver: the independent check of ``heom``.

It shares no code with ellipsim.
"""

import warnings

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip
    from qutip.solver.heom import HEOMSolver

PAULI = [qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]


def solver(model, baths, depth, poles, tolerance=1e-8):
    """Return the solver for a deck's tables in reduced units. A Brownian bath is underdamped."""
    system = qutip.liouvillian(model["delta"] * PAULI[1] + model["epsilon"] * PAULI[3])
    temperature, exponents = 1 / model["beta"], []
    for bath in baths:
        strength = bath["reorganization_energy"]
        if bath["kind"] == "debye":
            exact = qutip.DrudeLorentzEnvironment(temperature, strength / 4, bath["omega_c"])
            part, rest = exact.approximate("pade", Nk=poles, compute_delta=True)
        else:
            coupling = bath["omega"] * np.sqrt(strength / 2)
            exact = qutip.UnderDampedEnvironment(
                temperature, coupling, bath["gamma"], bath["omega"]
            )
            part, rest = exact.approximate("matsubara", Nk=poles, compute_delta=True)
        exponents += part.exponents
        system += qutip.system_terminator(PAULI[3], np.real(rest))
    environment = qutip.ExponentialBosonicEnvironment(exponents=exponents)
    options = {"progress_bar": False, "nsteps": 10**6, "rtol": 100 * tolerance, "atol": tolerance}
    return HEOMSolver(system, (environment, PAULI[3]), depth, options=options)


def relaxation(heom, bloch, times):
    """Return ⟨σj(t)⟩ as [time, j]."""
    start = sum(s * sigma for s, sigma in zip([1, *bloch], PAULI, strict=True)) / 2
    return np.real(heom.run(start, times, e_ops=PAULI).expect).T


def correlation(heom, beta, times):
    """Return K_ij(t) as [time, i, j], from the response of the stationary hierarchy."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    generator = heom.rhs(0).to("csr").data_as("csr_matrix")
    size, pauli = generator.shape[0], np.array([sigma.full() for sigma in PAULI])
    trace = sparse.csr_matrix(([1.0, 1.0], ([0, 0], [0, 3])), shape=(1, size))
    solve = splu(sparse.vstack([trace, generator[1:]], "csc")).solve
    matrices = solve(np.eye(1, size, dtype=complex)[0]).reshape(-1, 2, 2).swapaxes(1, 2)
    mean = np.einsum("iab,ba->i", pauli, matrices[0]).real
    k = np.tile(np.outer(mean, mean), (len(times), 1, 1))
    for i in (1, 2, 3):
        source = 1j * (pauli[i] @ matrices - matrices @ pauli[i]).swapaxes(1, 2).ravel()
        response = solve(np.append(0, source[1:])).reshape(-1, 2, 2) / beta
        k[:, i] -= np.real(heom.run(response, times, e_ops=PAULI).expect).T
    return k
