import os
import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bifurc as bf
from benchmarks import random_models
from bifurc import models
from tests.common import BUDWORM, budworm, budworm_folds, gause, located, python

WINDOW, START = {"r": (0.1, 1)}, {"x": 0.1}
SETUP = f"import bifurc as bf, numpy as np, jax; m = bf.parse({BUDWORM!r}).with_domain(x=(0, 30))"


def species():
    model = random_models.random_species(np.random.default_rng(2)).model
    return model.with_domain(u=(0, 10), v=(0, 10), w=(0, 10))


@pytest.mark.parametrize(
    ("model", "vary", "name", "ends"),
    [
        (budworm, WINDOW, "k", (4.5, 7)),
        (gause, {"K": (0.5, 6)}, "d", (0.1, 0.9)),
        (species, {"q": (-1, 1)}, "unit", (0.2, 3)),
        (lambda: models.discrete_logistic, {"r": (-0.5, 2.4)}, "K", (0.5, 1.4)),
    ],
)
@pytest.mark.slow
def test_scan_agrees_with_diagram(model, vary, name, ends):
    values, (varied,) = np.random.default_rng(1).uniform(*ends, 12), vary
    scan = bf.scan(model(), vary, over=xr.Dataset({name: ("sample", values)}))
    assert scan["found"].sum() > 0
    for k, value in enumerate(values):
        diagram = bf.diagram(model().with_params(**{name: value}), vary, cycles=False)
        for kind in scan["kind"].values:
            assert_allclose(
                scan[varied].sel(kind=kind)[k].dropna("event"), located(diagram, kind, varied), atol=2e-8, err_msg=kind
            )


def test_one_compilation_serves_any_number_of_members(compilations):
    bf.scan(budworm(), WINDOW, over={"k": [10.0]}, start=START)
    compilations.clear()
    ks = np.linspace(5.2, 30, 2500)
    scan = bf.scan(budworm(), WINDOW, over={"k": ks}, start=START)
    assert not compilations
    assert_allclose(scan["r"].sel(kind="fold"), [budworm_folds(k) for k in ks], atol=1e-9)


def test_a_failed_member_spoils_no_other():
    with pytest.warns(bf.BifurcWarning, match="1 of 3 members") as caught:
        scan = bf.scan(budworm(), WINDOW, over={"k": [10, np.nan, 12]})
    assert len(caught) == 1 and (scan["status"] != 0).values.tolist() == [False, True, False]
    assert_allclose(scan["r"].sel(kind="fold")[2], budworm_folds(12), atol=1e-9)


@pytest.mark.slow
def test_too_many_events_get_a_status():
    with pytest.warns(bf.BifurcWarning, match="max_events"):
        scan = bf.scan(budworm(), WINDOW, over={"k": [4.0, 10.0]}, start=START, max_events=1)
    assert scan["status"].values.tolist() == [0, 2]


def test_census_of_gause():
    census = bf.census(gause(), over={"K": np.linspace(0.23, 7.9, 30), "d": np.linspace(0.11, 0.8, 20)})
    prey = census["d"] / (1 - census["d"])
    assert (census["equilibria"] == 2 + (census["K"] > prey)).all()
    assert (census["stable"] == (census["K"] < 1 + 2 * prey)).all()
    assert ((census["leading_eigenvalue"].real < 0) == census["stable"]).all()
    assert bf.plot.census(census).get_xlabel() == "K"


@pytest.mark.slow
def test_several_devices_give_the_same_result():
    code = f"""{SETUP}; jax.config.update("jax_num_cpu_devices", 2)
runs = [bf.scan(m, {WINDOW}, over={{"k": np.linspace(6, 30, 3000)}}, start={START}, device=d) for d in (None, "cpu:1")]
print(len(jax.devices()), runs[0].identical(runs[1]))"""
    assert python(code) == "2 True"


def test_an_absent_device_is_named():
    with pytest.raises(ValueError, match="'tpu' is not available"):
        bf.scan(budworm(), WINDOW, over={"k": [10.0]}, device="tpu")


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker(monkeypatch):
    from dask.distributed import Client, LocalCluster

    from bifurc.runtime import progress

    over, killed = {"k": np.linspace(6, 30, 30_000)}, threading.Event()
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill_once(*_):
            if not killed.is_set():
                killed.set()
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(progress, "count", kill_once)
        spread = bf.scan(budworm(), WINDOW, over=over, start=START, client=client)
    assert killed.is_set()
    xr.testing.assert_identical(spread, bf.scan(budworm(), WINDOW, over=over, start=START))


def test_sensitivities_match_closed_forms():
    slopes = bf.diagram(gause(), {"K": (0.5, 6)}, cycles=False).sensitivity()
    assert_allclose(slopes["K"].sel(by="d"), [4, 8])  # of d/(1 - d) and (1 + d)/(1 - d)
    assert_allclose(slopes["x"].sel(by="d"), [4, 4])


@pytest.mark.slow
def test_a_point_as_a_function():
    diagram = bf.diagram(budworm(), {"r": (0.1, 1)})
    fold, x = diagram.point_function(0), float(diagram.points["x"][0])
    ks = np.array([7.0, 10.0, 20.0])
    assert_allclose(jax.jit(jax.vmap(lambda k: fold(k=k)["r"]))(ks), [budworm_folds(k)[0] for k in ks])
    exact = -float(diagram.points["r"][0]) * x / 100 / (1 - x / 10)  # -f_k / f_r
    assert_allclose([jax.grad(lambda k: fold(k=k)["r"])(10.0), diagram.sensitivity()["r"][0, 0]], exact)
    assert np.isnan(fold(k=4.0)["r"]) and fold()["x"] == pytest.approx(x)


@pytest.mark.slow
@pytest.mark.parametrize("identity", [lambda x: x, lambda x: jnp.sort(jnp.stack([x, x + 1]))[0]], ids=["native", "XLA"])
def test_a_hopf_point_has_second_derivatives(identity):
    """It is at K = (1 + d)/(1 - d)."""

    @bf.ode(x=(0, 8), y=(0, 8))
    def model(x, y, *, K=2.0, d=0.5):
        return x * (1 - identity(x) / K - y / (1 + x)), y * (x / (1 + x) - d)

    hopf = bf.diagram(model, {"K": (2, 6)}, cycles=False).point_function(0)
    assert jax.grad(jax.grad(lambda d: hopf(d=d)["K"]))(0.4) == pytest.approx(4 / 0.6**3)
