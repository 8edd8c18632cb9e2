"""The table of named models."""

from collections.abc import Callable

from jfgm.simulation.further_models import lagged, own_bases
from jfgm.simulation.paper_models import model_a, model_b, model_c, model_d
from jfgm.simulation.population import Population

#: A model is called as ``model(random, p, **options)``, with a ``numpy.random.RandomState``.
Model = Callable[..., Population]

MODELS: dict[str, Model] = {
    "A": model_a,
    "B": model_b,
    "C": model_c,
    "D": model_d,
    "lagged": lagged,
    "own_bases": own_bases,
}
