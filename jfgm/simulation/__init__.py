"""Simulated curves with a known graph."""

from jfgm.simulation.models import MODELS
from jfgm.simulation.population import Population
from jfgm.simulation.sampling import Simulation, simulate

__all__ = ["MODELS", "Population", "Simulation", "simulate"]
