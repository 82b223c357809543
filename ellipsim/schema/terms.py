"""The terms in which models, tasks and methods declare what they are and what they can do."""

from enum import Enum


class Form(Enum):
    """How a model gives its potential, and so how a method holds the electronic state."""

    SPIN = "two states in a field H(x), with a Bloch vector"
    MATRIX = "any number of states, with a density matrix"
    PACKET = "any number of states in coordinates of their own, from a wave packet"


class Question(Enum):
    """What a task asks of a method. A method that answers it serves every task that asks it."""

    CORRELATIONS = "the correlation functions in thermal equilibrium"
    RATE = "the rate constants"
    EVOLUTION = "the density matrix after a start from one electronic state"
    SCATTERING = "where a wave packet leaves, and on which adiabatic state"
    SPECTRUM = "the correlation function of the transition dipole, after light is absorbed"
