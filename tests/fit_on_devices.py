"""Fit on several CPU devices and save the result: OUT DEVICES [PORT PROCESS]."""

import functools
import sys
import tempfile
from unittest import mock

import jax
import numpy as np

import jfgm
from jfgm.presets import Default, Paper
from jfgm.projection import FPCA

CLUSTERS = np.arange(60) // 3


def fit(devices):
    """Seven nodes, which divide by no device count."""
    curves = np.asarray(jfgm.simulate("A", 0, n=60, p=7, time_points=30).curves)
    preset = Paper(lambdas=12, devices=devices)
    graph = jfgm.fit(curves, preset=preset, rule="or")
    norms = preset.path(jfgm.project(curves.astype(float), FPCA(5))).norms
    return {
        "default": jfgm.fit(curves, preset=Default(devices=devices), clusters=CLUSTERS).weights,
        **from_files(curves),
        "adjacency": graph.adjacency,
        "weights": graph.weights,
        "devices": len(norms.sharding.device_set),
        "processes": jax.process_count(),
    }


def from_files(curves):
    """The default on a cohort, and the scans that this process asked for."""
    with tempfile.TemporaryDirectory() as folder:
        for index, scan in enumerate(curves):
            np.save(f"{folder}/sub-{index:02}.npy", scan.T)
        cohort = jfgm.io.Cohort(folder)
        with mock.patch.object(cohort, "scan", wraps=cohort.scan) as scan:
            weights = jfgm.fit(cohort, clusters=CLUSTERS).weights
    return {"cohort": weights, "scans": np.unique([call.args for call in scan.call_args_list])}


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
