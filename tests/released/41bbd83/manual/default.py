import jax

import jfgm
from jfgm.inference import pair_tests

curves = jfgm.simulate("D", 0, p=6, time_points=40).curves
choices = pair_tests(curves).choices
slope = jax.jit(jax.grad(lambda x: pair_tests(x, choices).correlations[0, 1]))(curves)
