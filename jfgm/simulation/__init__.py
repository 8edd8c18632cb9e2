"""Simulated curves with a known graph."""

from jfgm.simulation.models import MODELS
from jfgm.simulation.population import Population, Sample, Simulation
from jfgm.simulation.sampling import build_population, simulate

__all__ = ["MODELS", "Population", "Sample", "Simulation", "build_population", "simulate"]
