"""Run by test_devices.py on two devices: `python worker.py`, or with a port and a process index."""

import functools
import json
import sys

import jax

jax.config.update("jax_enable_x64", True)
if len(sys.argv) == 1:
    jax.config.update("jax_num_cpu_devices", 2)
else:
    from jax._src.lib import _jax

    # JAX has no setting for the address of its CPU collectives, which must stay on loopback.
    make = _jax.make_gloo_tcp_collectives
    _jax.make_gloo_tcp_collectives = functools.partial(make, hostname="127.0.0.1")
    address = f"127.0.0.1:{sys.argv[1]}"
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=int(sys.argv[2]),
        cluster_detection_method="deactivate",
        coordinator_bind_address=address,
    )

import jaxruin as jxr  # noqa: E402


def ruin(premium):
    model = jxr.CramerLundberg(premium=premium, intensity=1.0, claims=jxr.claims.Exponential(1.0))
    options = {"paths": 20_001, "horizon": 2.0, "method": "plain", "devices": jax.devices()}
    value, error = jxr.mc.ruin_probability(jax.random.key(0), model, 1.0, **options)
    return value, error


def coefficient(drift):
    return jxr.adjustment_coefficient(jxr.BrownianMotion(drift, 1.0))


(value, error), slope = jax.jit(jax.value_and_grad(ruin, has_aux=True))(1.5)
swept = jxr.mc.sweep(coefficient, jax.numpy.array([0.5, 1.0, 2.0]))
print(json.dumps([jax.device_count(), float(value), float(error), float(slope), *swept.tolist()]))
