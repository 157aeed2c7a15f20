"""`load` takes a model only if the saved rows are its own."""

import jax.numpy as jnp
import pytest

import bifurc as bf
from tests.common import DATA, GAUSE

pytestmark = pytest.mark.slow


def oscillator(speed=1.0, cubic=1.0, shift=0.0, beyond=0.0, make=bf.ode):
    """Circles of radius sqrt(a/cubic) round (shift, 0). Where a > 0.8, `beyond` is added to the shift."""

    def rates(x, y, *, a=0.0):
        x = x - shift - jnp.where(a > 0.8, beyond, 0.0)
        growth = a - cubic * (x**2 + y**2)
        return speed * (growth * x - y), speed * (growth * y + x)

    return make(x=(-2, 2), y=(-2, 2))(rates)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "d.nc"
    bf.diagram(oscillator(), {"a": (-1, 1)}).save(path)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shift": 1e-3}, "equilibrium at a = -1 is none"),
        ({"beyond": 0.1}, "equilibrium at a = 0.8"),
        ({"speed": 1.001}, "other eigenvalues"),
        ({"cubic": 1.05}, "its cycle at"),
        ({"make": bf.discrete}, "comes from a flow"),
    ],
)
def test_other_equations_are_refused(saved, change, message):
    with pytest.raises(ValueError, match=message):
        bf.load(saved, model=oscillator(**change))


def test_the_same_equations_in_another_form_are_taken(saved):
    text = bf.parse("x' = a*x - y - x^3 - x*y^2\ny' = x + a*y - y^3 - y*x^2\npar a=5")
    assert bf.load(saved, model=text).cycles_at(0.25)["x_max"].item() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="parameter 'a'"):
        bf.load(saved, model=bf.parse("x' = b*x\ny' = -y\npar b=1"))


def test_files_of_the_first_format_are_checked_too():
    diagram, atlas = (DATA / "formats" / f"{name}-1.nc" for name in ("diagram", "atlas"))
    for path in (diagram, atlas):
        assert bf.load(path, model=bf.load(path).model).model
    with pytest.raises(ValueError, match="other equations"):
        bf.load(diagram, model=bf.parse(GAUSE.replace("-d*y", "-1.01*d*y")))
    with pytest.raises(ValueError, match="other equations"):
        bf.load(atlas, model=bf.parse("x' = r*x*(1 - x/k) - x^2/(1.01 + x^2)\npar r=0.5, k=10"))


def test_a_model_that_is_undefined_past_its_window_is_taken(tmp_path):
    model = bf.ode(x=(0, 2))(lambda x, *, p=0.0: jnp.sqrt(1 - p) - x)
    bf.diagram(model, {"p": (0, 1)}).save(tmp_path / "d.nc")
    assert bf.load(tmp_path / "d.nc", model=model).at(0.75)["x"].item() == pytest.approx(0.5)
