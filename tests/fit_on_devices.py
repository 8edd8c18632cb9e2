"""Fit on several CPU devices and save the result: OUT DEVICES [PORT PROCESS]."""

import functools
import sys

import jax
import numpy as np

import jfgm
from jfgm.presets import Paper
from jfgm.projection import FPCA


def fit(devices):
    """Seven nodes, which divide by no device count."""
    curves = np.asarray(jfgm.simulate("A", 0, n=60, p=7, time_points=30).curves)
    preset = Paper(lambdas=12, devices=devices)
    graph = jfgm.fit(curves, preset=preset, rule="or")
    norms = preset.path(jfgm.project(curves.astype(float), FPCA(5))).norms
    return {
        "adjacency": graph.adjacency,
        "weights": graph.weights,
        "devices": len(norms.sharding.device_set),
        "processes": jax.process_count(),
    }


def join(port, process):
    # JAX has no setting for the address of its CPU collectives, which default to the host's name.
    from jaxlib import _jax

    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)


if __name__ == "__main__":
    out, count, *cluster = sys.argv[1:]
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", int(count))
    if cluster:
        join(*cluster)
    np.savez(out, **fit(jax.devices()))
