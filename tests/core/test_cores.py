import functools
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jfgm
from jfgm.core.machine import cores
from jfgm.inference import ForwardSelection
from jfgm.inference.data.batches import Batches, Batching


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)


def threads_used(count=7):
    calls = (functools.partial(lambda i: (i, threading.get_ident()), i) for i in range(count))
    numbers, threads = zip(*cores.overlapped(calls, 2), strict=True)
    assert numbers == tuple(range(count))
    return set(threads)


def test_overlapped_calls_keep_their_order_and_their_settings(two_cores):
    assert len(threads_used()) > 1
    with jax.enable_x64(True):
        assert threads_used() == {threading.get_ident()}


def test_overlapped_calls_share_the_callers_compiled_program(two_cores):
    traces = []
    double = jax.jit(lambda x: traces.append(x) or 2 * x)
    with jax.default_matmul_precision("highest"):
        double(0.0)
        found = list(cores.overlapped((functools.partial(double, x) for x in (1.0, 2.0, 3.0)), 2))
    assert found == [2, 4, 6]
    assert len(traces) == 1


@pytest.mark.parametrize("transform", [jax.jit, lambda function: function])
def test_overlapped_batches_can_be_traced(two_cores, transform):
    plan = Batching.of(np.arange(100), 2, 3)

    def total(x):
        batches = Batches(plan, plan.split(np.ones((100, 2, 3), "f")))
        return batches.view(jnp.multiply, x).sum(jnp.square).sum()

    assert transform(jax.grad(total))(2.0) == 4 * 600


def test_a_users_selector_keeps_to_one_thread_and_the_result_does_not_change(two_cores):
    threads = set()

    class Watched(ForwardSelection):
        def select(self, problem):
            threads.add(threading.get_ident())
            return super().select(problem)

    random = np.random.default_rng(0)
    curves = random.normal(size=(40, 20, 24)) + random.normal(size=(40, 1, 24))
    side_by_side = jfgm.fit(curves)
    in_turn = jfgm.fit(curves, preset=jfgm.presets.Default(neighbors=Watched()))
    assert threads == {threading.get_ident()}
    assert side_by_side.info["choices"]["hidden_signals"] == 1
    np.testing.assert_array_equal(side_by_side.pvalues, in_turn.pvalues)


def test_an_error_in_a_later_call_reaches_the_caller(two_cores):
    with pytest.raises(ZeroDivisionError):
        list(cores.overlapped((functools.partial(divmod, 1, k) for k in (1, 2, 0, 3)), 2))


def test_blas_gets_its_threads_back_when_fits_overlap():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first, second = cores.cores_for_xla(10), cores.cores_for_xla(10)
    with cores.cores_for_xla(10):  # loads every BLAS
        pass
    with threadpool_limits(2, "blas"):
        before = threads()
        if before <= {1}:
            pytest.skip("this BLAS has no threads to limit")
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == before
        with cores.cores_for_xla(10_000):
            assert threads() == before
