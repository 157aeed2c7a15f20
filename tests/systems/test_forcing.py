import pickle

import jax.numpy as jnp
import numpy as np
import pytest

import bifurc as bf
from bifurc.analyses.preparation import prepare
from bifurc.systems import forcing as forcings
from bifurc.systems import seasons


def driven(forcing):
    return bf.parse(f"x' = {forcing} - a*x; par a=1, w=3, s=0.2; !T=2*pi/w").with_domain(x=(-2, 2))


def calendar(model):
    system = prepare(model, {})
    params = system.setting.params
    return seasons.periods(system.dynamics, params[None]).item(), seasons.breaks(system.dynamics, params).phases


@pytest.mark.parametrize(
    ("forcing", "period", "breaks"),
    [
        ("sin(2*pi*t)", 1, []),
        ("sin(pi*t)^2", 1, []),
        ("sin(2*t) + cos(3*t)", 2 * np.pi, []),
        ("abs(cos(w*t))", np.pi / 3, [0.5]),
        ("heav(1e-5 - mod(t - s, 2))", 2, [0.1, 0.100005]),
        ("heav(1e-4 - abs(mod(t, 1) - s))", 1, [0, 0.1999, 0.2, 0.2001]),
        ("heav(sin(2*pi*t) - cos(2*pi*1e-4))", 1, [0.2499, 0.2501]),
    ],
)
def test_a_plain_period_and_its_seasons(forcing, period, breaks):
    found = calendar(driven(forcing))
    assert found[0] == pytest.approx(period, rel=1e-14) and found[1] == pytest.approx(breaks, abs=1e-11)


@pytest.mark.parametrize("kink", ["0", "abs(x)"])
def test_a_smooth_pulse_between_all_samples_is_still_reported(kink):
    (doubt,) = forcings.doubts(prepare(driven(f"exp(-((mod(t, 1) - s)/1e-6)^2) + {kink}"), {}))
    assert "abruptly at about 0.200" in doubt
    assert not forcings.doubts(prepare(driven(f"exp(-((mod(t, 1) - s)/0.05)^2) + {kink}"), {}))


def test_a_table_has_a_season_for_each_entry():
    table = jnp.array([0.0, 1, 3, 2])
    stepped = bf.ode(x=(0, 3))(lambda x, t: table[(4 * t).astype(int) % 4] - x).with_period(1)
    joined = bf.ode(x=(0, 3))(lambda x, t: jnp.interp(t % 1, jnp.array([0, 0.3, 0.4, 1]), table) - x)
    assert calendar(stepped)[1] == pytest.approx([0, 0.25, 0.5, 0.75], abs=1e-11)
    assert calendar(joined)[1] == pytest.approx([0, 0.3, 0.4], abs=1e-11)


def test_a_given_period_stays_with_the_model():
    model = driven("sin(w*t)")
    for period in (2 * np.pi / 3, "T", lambda w: 2 * np.pi / w):
        assert calendar(pickle.loads(pickle.dumps(model.with_period(period))))[0] == pytest.approx(2 * np.pi / 3)
    assert calendar(model.with_period("T").along("q", w=lambda q: 2 * q).with_params(q=2))[0] == pytest.approx(
        np.pi / 2
    )
    pair = bf.parse("x' = sin(w*t) - x + y; y' = -y; par w=2").with_domain(x=(-2, 2)).with_period("4*pi/w")
    assert calendar(pair.freeze(y=0))[0] == pytest.approx(2 * np.pi)


@pytest.mark.parametrize(
    ("forcing", "period", "message"),
    [
        ("sin(w*t)", 1, "do not have the period 1 at w = 1. They repeat after 6.28318531"),
        ("sin(w*t)", 2 * np.pi, "do not have the period 6.28318531 at w = 1.6"),
        ("heav(t - 50)*sin(2*pi*t)", 1, "do not have the period 1"),
        ("heav(1e-5 - mod(t, 1))", 0.7, "do not have the period 0.7"),
        ("sin(w*t)", "2*pi/(w - 1)", "period is inf at w = 1"),
        ("sin(t) + sin(sqrt(2)*t)", None, "no period is plain.*with_period.*freeze_time"),
        ("t*sin(t)", None, "no period is plain"),
        ("sin(t)", -1, "must be positive"),
        ("sin(t)", "2*x", "depends on a state"),
        ("sin(t)", "2*pi/omega", "In the period.*Unknown name 'omega'"),
        ("sin(t)", "1; 2", "one expression"),
        ("1", 1, "do not contain t"),
    ],
)
def test_a_wrong_period_is_refused(forcing, period, message):
    with pytest.raises(ValueError, match=message):
        bf.diagram(driven(forcing) if period is None else driven(forcing).with_period(period), {"w": (1, 2)})


def test_other_analyses_name_the_remedy():
    with pytest.raises(ValueError, match="no equilibria.*with_period"):
        bf.equilibria(driven("sin(t)"))
    with pytest.raises(ValueError, match="one whole period as a single step"):
        bf.diagram(bf.parse("x(t+1) = a*x + cos(pi*t); par a=0.5"), {"a": (0, 1)})


def test_a_total_must_hold_in_every_season():
    leaky = "x' = y - x; y' = x - y - y*heav(0.01 - mod(t - 0.5, 1))"
    assert not bf.conservation_laws(bf.parse(leaky))
    assert bf.conservation_laws(bf.parse("x' = y - x*sin(t)^2; y' = x*sin(t)^2 - y")) == {"total": {"x": 1, "y": 1}}
