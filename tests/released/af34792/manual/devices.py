import jax

import jfgm

curves = jfgm.simulate("A", 0, p=10).curves
graph = jfgm.fit(curves, preset=jfgm.presets.Paper(devices=jax.devices()))
