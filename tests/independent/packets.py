"""Tully's and the Morse models as decks, with the rows of the reference tables about them."""

import numpy as np

from independent.tables import reference

TULLY = {
    "tully-1": {
        "v1": "0.01*sign(x)*(1 - exp(-1.6*abs(x)))",
        "v2": "-0.01*sign(x)*(1 - exp(-1.6*abs(x)))",
        "coupling": "0.005*exp(-x^2)",
    },
    "tully-2": {"v1": "0", "v2": "0.05 - 0.1*exp(-0.28*x^2)", "coupling": "0.015*exp(-0.06*x^2)"},
    "tully-3": {
        "v1": "0.0006",
        "v2": "-0.0006",
        "coupling": "0.1 + 0.1*sign(x)*(1 - exp(-0.9*abs(x)))",
    },
}

_MORSE = {  # the start, (D, b, R, c) of each state, and (A, a, R) of the pairs 1–2, 1–3 and 2–3
    "morse-1": (
        2.9,
        [(0.003, 0.65, 5, 0), (0.004, 0.6, 4, 0.01), (0.003, 0.65, 6, 0.006)],
        [(0.002, 16, 3.4), (0, 0, 0), (0.002, 16, 4.8)],
    ),
    "morse-2": (
        3.3,
        [(0.02, 0.65, 4.5, 0), (0.01, 0.4, 4, 0.01), (0.003, 0.65, 4.4, 0.02)],
        [(0.005, 32, 3.66), (0.005, 32, 3.34), (0, 0, 0)],
    ),
}

PYRAZINE = {
    "kind": "vibronic",
    "unit": "eV",
    "frequencies": [0.126, 0.074, 0.118],
    "energies": [3.94, 4.84],
    "linear": [
        [1, 1, 1, 0.037],
        [2, 2, 1, -0.254],
        [1, 1, 2, -0.105],
        [2, 2, 2, 0.149],
        [1, 2, 3, 0.262],
    ],
}


def method_table(name):
    return {"kind": "fssh", "decoherence": "energy"} if "decoherence" in name else {"kind": name}


def tully_deck(model, momentum, method):
    return {
        "model": {"kind": "custom", "coordinates": ["x"], "masses": [2000]} | TULLY[model],
        "wavepacket": {"position": -15, "momentum": momentum, "width": 10 / momentum},
        "method": method_table(method),
        "task": {"kind": "scattering"},
    }


def packet_deck(model, method):
    """Return a deck with the output times of packet_populations.csv."""
    if model == "pyrazine":
        task = {"kind": "relaxation", "initial": 2, "t_max": "100 fs", "interval": "5 fs"}
        return {"model": PYRAZINE, "method": method_table(method), "task": task}
    start, states, pairs = _MORSE[model]
    v1, v2, v3 = (f"{d}*(1 - exp(-{b}*(x - {r})))^2 + {c}" for d, b, r, c in states)
    v12, v13, v23 = (f"{height}*exp(-{a}*(x - {r})^2)" for height, a, r in pairs)
    table = {"kind": "custom", "coordinates": ["x"], "masses": [20000]}
    return {
        "model": table | {"potential": [[v1, v12, v13], [v2, v23], [v3]]},
        "wavepacket": {"position": start, "frequency": 0.005},
        "method": method_table(method),
        "task": {"kind": "relaxation", "t_max": 3500, "interval": 250},
    }


def scattering_rows():
    """Return scattering.csv, less the rows that were counted before their packet had left."""
    return [r for r in reference("scattering") if (r["model"], r["momentum"]) != ("tully-3", 30)]


def channel_miss(result, row):
    """Return each channel's distance from a row of scattering.csv, and the combined errors."""
    value, error = (
        np.append(result[f"transmission{end}"], result[f"reflection{end}"])
        for end in ("", "_error")
    )
    return abs(value - [row[key] for key in ("T1", "T2", "R1", "R2")]), np.hypot(
        error, row["error"]
    )


def population_miss(result, model, method):
    """Return the same for both kinds of population, from packet_populations.csv."""
    rows = [
        row
        for row in reference("packet_populations")
        if (row["model"], row["method"]) == (model, method) and row["time"] <= result.time[-1]
    ]
    value, error, expected, noise = np.array(
        [
            [result[name + end].ravel() for name in ("populations", "adiabatic_populations")]
            for end in ("", "_error")
        ]
        + [
            [[row[name + end] for row in rows] for name in ("diabatic", "adiabatic")]
            for end in ("", "_error")
        ]
    )
    return abs(value - expected), np.hypot(error, noise)
