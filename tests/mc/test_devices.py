"""Two devices in one process, and in two processes on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import pytest

from jaxruin import mc

# The worker's ruin probability and its slope in the premium, stored from the integral formula.
VALUE, SLOPE = 0.294052, -0.134584


def run_workers(*arguments):
    command = [sys.executable, Path(__file__).with_name("worker.py")]
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    options = {
        "stdout": subprocess.PIPE,
        "text": True,
        "env": environment | {"JAX_PLATFORMS": "cpu"},
    }
    workers = [subprocess.Popen([*command, *own], **options) for own in arguments]
    try:
        printed = [worker.communicate(timeout=240)[0] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    return [json.loads(text.splitlines()[-1]) for text in printed]


@pytest.fixture(scope="module")
def one_process():
    return run_workers([])[0]


def test_paths_and_sweeps_are_shared_between_devices(one_process):
    devices, value, error, slope, *swept = one_process
    assert devices == 2
    assert abs(value - VALUE) < 4 * error
    assert error == pytest.approx((value * (1 - value) / 20_000) ** 0.5)
    assert slope == pytest.approx(SLOPE, rel=0.1)
    assert swept == pytest.approx([1.0, 2.0, 4.0])


def test_two_processes_give_what_one_gives(one_process):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    first, second = run_workers([port, "0"], [port, "1"])
    assert first == second == pytest.approx(one_process, rel=1e-12)


def test_a_sweep_needs_rows_of_one_length():
    with pytest.raises(ValueError, match="number of rows"):
        mc.sweep(sum, [jnp.ones(2), jnp.ones(3)])
