"""The pure layer on the caller's mesh. Each test needs a process of its own, since JAX counts its devices once."""

import os
import subprocess
import sys

import pytest

SETTING = """
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
from jax.sharding import AxisType
from jaxrsmv import FactorCovariance, functional
from jaxrsmv.constraints import Groups, MaxVolatility, MinPosition

means, cov = np.random.default_rng(0).uniform(0.01, 0.03, (4, 3)), np.diag([0.01, 0.02, 0.04])
SPLIT, WHOLE, LONG = jax.P("data"), jax.P(), {"epsilon": 0.01, "bounds": (0, 1)}

def plain(mean, kappa):
    return functional.solve(mean, cov, kappa=kappa, phi=0, **LONG).weights

def mandate(mean, kappa):
    risk = FactorCovariance(np.array([[0.1, 0], [0.1, 0.1], [0.05, 0.2]]), np.full(3, 0.01), kappa * jnp.eye(2))
    limits = [Groups(list("aab"), high={"a": 0.8}), MaxVolatility(0.3), MinPosition(0.01)]
    trading = {"holdings": np.array([0.3, 0.3, 0.4]), "trade_cost": 1e-4}
    return functional.solve(mean, risk, phi=1e-4, constraints=limits, **trading, **LONG).weights

def regret(mean, kappa):
    return functional.decision_loss(kappa * mean, mean[::-1], cov, kappa=kappa, phi=0, **LONG)[None]

def step(layer):
    return jax.value_and_grad(lambda means, kappa: jnp.sum(layer(means, kappa) ** 3), (0, 1))

def on(mesh, function, out=SPLIT, **settings):
    return jax.shard_map(function, mesh=mesh, in_specs=(SPLIT, WHOLE), out_specs=out, **settings)

def assert_alike(mesh, function, expected):
    found = jax.jit(function)(jax.device_put(means, jax.NamedSharding(mesh, SPLIT)), 2.0)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.abs(other).max() > 0
        np.testing.assert_allclose(one, other, rtol=1e-8, atol=1e-12)
    return found

explicit = jax.make_mesh((2, 2), ("data", "model"))
"""
TRAINING = """
layer = jax.vmap({layer}, (0, None))
expected = jax.jit(step(layer))(means, 2.0)
_, (by_means, _) = assert_alike(explicit, step(layer), expected)
assert by_means.sharding.spec[0] == "data"
assert_alike(explicit, step(on(explicit, layer)), expected)
"""
OTHER_WAYS = """
layer = jax.vmap(plain, (0, None))
expected = jax.jit(step(layer))(means, 2.0)
summed = jax.value_and_grad(lambda means, kappa: jax.lax.psum(jnp.sum(layer(means, kappa) ** 3), "data"), (0, 1))
automatic = jax.make_mesh((2, 2), ("data", "model"), (AxisType.Auto, AxisType.Auto))
for mesh in (explicit, automatic):
    with jax.set_mesh(mesh):
        assert_alike(mesh, step(layer), expected)
        assert_alike(mesh, on(mesh, summed, (WHOLE, (SPLIT, WHOLE))), expected)
        assert_alike(mesh, step(on(mesh, layer, axis_names={"data"})), expected)

def second(layer):
    return jax.grad(lambda means, kappa: step(layer)(means, kappa)[1][1], (0, 1))

scanned = on(explicit, lambda means, kappa: jax.lax.map(lambda mean: plain(mean, kappa), means))
assert_alike(explicit, second(scanned), jax.jit(second(layer))(means, 2.0))
"""
# Were a device's own value typed as shared, JAX could keep one copy of it for all.
KEPT_APART = """
from jaxrsmv.functional.meshes import on_any_mesh
_, backward = jax.vjp(jax.jit(on(explicit, on_any_mesh(lambda means, kappa: jnp.sin(kappa * means)))),
                      jax.device_put(means, jax.NamedSharding(explicit, SPLIT)), 2.0)
kept = [leaf for leaf in jax.tree.leaves(backward) if np.ndim(leaf) == 2]
assert kept and all(leaf.sharding.spec[0] == "data" for leaf in kept)
"""


def ends_well(code):
    environment = os.environ | {"JAX_NUMPY_RANK_PROMOTION": "raise"}
    return subprocess.run([sys.executable, "-c", SETTING + code], env=environment).returncode == 0


@pytest.mark.slow
def test_a_training_step_on_a_sharded_batch_and_in_shard_map_equals_that_on_one_device():
    assert ends_well(TRAINING.format(layer="plain") + KEPT_APART)


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["mandate", "regret"])
def test_so_does_one_with_factors_and_limits_or_the_decision_loss(layer):
    assert ends_well(TRAINING.format(layer=layer))


@pytest.mark.slow
def test_a_mesh_may_be_set_automatic_or_partly_mapped_and_derivatives_of_second_order():
    assert ends_well(OTHER_WAYS)
