import codecs
import math
import random
import warnings

import pytest

import bifurc as bf
from tests.common import BUDWORM, DATA

FILE = """" a remark
% another
Params K=2 k=3, Gain = 4
number half=.5
!twice = 2*gain
p a[1..2]=7
square(V) = v*v
dx/dt = square(x) + K - k + twice + \\
   later**2
y[1..2]' = a[j]*y[j] + [j]
%[3..4]
y[j]' = y[j-1]
%
later = if(x > half)then(log(x))else(heav(0))
aux clock = t
x(0) = 1
i y1=1 Y2=2
set fast {gain=9, total=10}
@ parmin=-1 parmax=3, xp=x
done
anything at all
"""


def test_the_syntax_of_real_files():
    model = bf.parse(FILE)
    rates = model.rhs({"X": 2, "y1": 1, "y2": 2, "y3": 3, "y4": 0})
    assert rates == pytest.approx({"x": 11 + math.log(2) ** 2, "y1": 8, "y2": 16, "y3": 2, "y4": 3})
    assert model.init == {"x": 1, "y1": 1, "y2": 2} and model.window == {"K": (-1, 3)}
    assert model.presets == {"fast": {"Gain": 9}} and model.outputs == ("clock",)
    assert model.with_params(gain=1).params["Gain"] == 1


def test_names_are_the_users_own():
    model = bf.parse("S' = -beta*S*I + lambda*E + T\nI' = gamma\npar beta=2, lambda=3, E=5, T=7, gamma=1")
    assert model.rhs({"S": 1, "I": 1}, t=100) == {"S": 20, "I": 1}


def test_maps_and_pasted_equations():
    assert bf.parse("x(t+1) = x").discrete and bf.parse("x' = x\n@ meth=discrete").discrete
    model = bf.parse("x′ = β·x − x² + π\npar β=3")
    assert model.with_params(beta=4).rhs({"x": 2})["x"] == pytest.approx(4 + math.pi)


@pytest.mark.parametrize(
    "source", [BUDWORM, (DATA / "hodgkin_huxley.ode").read_text(encoding="utf-8")], ids=["budworm", "axon"]
)
def test_files_as_people_save_them(source, tmp_path):
    text, plain = "# Křivan's café\n" + source, bf.parse(source)
    state = dict.fromkeys(plain.states, 0.3)
    variants = [
        codecs.BOM_UTF8 + text.encode(),
        text.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        text.replace("\n", "\r").encode("cp1250"),
        text.replace(" = ", "\t=\xa0").encode(),
    ]
    for data in variants:
        (tmp_path / "m.ode").write_bytes(data)
        model = bf.read_model(tmp_path / "m.ode")
        assert model.params == plain.params and model.rhs(state) == plain.rhs(state)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("par a=1\nx' = a +* x", "line 2, column 9"),
        ("x' = 1 + \\\n  $", "line 2, column 3"),
        ("x' = 2x", "Multiplication"),
        ("x' = 0,5*x", "decimal comma"),
        ("x' = a\npar a=0,5", "decimal comma"),
        ("x' = (x", "never closed"),
        ("x' = x^2^3", "ambiguous"),
        ("x' = rate*x\npar rates=1", "Did you mean 'rates'"),
        ("x' = ab\npar Ab=1, aB=2", "Ab or aB"),
        ("x' = delay(x, x)", "line 1.*delay that depends on the state"),
        ("x' = x\ny' = ran(1)", "line 2.*wiener"),
        ("x(t+1) = x\nglobal 1 x-1 {x=0}", "Only a flow can jump"),
        ("x' = x\nglobal 1 x-1 {y=0}", "'y' is neither"),
        ("x' = int{exp(-t)#x}", "integral"),
        ("x' = del_shft(x, 0, 1)\ny' = 2y", "line 1.*delay"),
        ("x' = w(x) +* 1\ntable w % 5 0 1 t", "line 2.*table"),
        ("x' = 1\naux a=x\naux a=2*x", "twice"),
        ("table w data.tab\nx' = x", "table"),
        ("#include other.ode\nx' = x", "another file"),
        ("x' = __import__('os')", "Syntax error"),
        ("f(u) = g(u)\ng(u) = f(u)\nx' = f(x)", "recursive"),
        ("a = b\nb = a\nx' = a", "circular"),
        ("x' = 1\nx' = 2", "twice"),
        ("x[1..999999999]' = 1", "limit"),
        pytest.param("x' = " + "(" * 5000 + "x" + ")" * 5000, "limit", id="deep"),
        pytest.param("x' = " + "-" * 5000 + "x", "limit", id="signs"),
        pytest.param("f0(u) = u\nf[1..60](u) = f[j-1](u) + f[j-1](u + 1)\nx' = f60(x)", "limit", id="exponential"),
        ("par a=1", "no equation"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        bf.parse(text)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("x > 1 + 2", 0),
        ("2*x > 4", 1),
        ("-x < 1", 1),
        ("x > 1.5^3", 0),
        ("x & 0 + 2", 1),
        ("x & 2*3", 1),
        ("0 | 1 + 2", 1),
    ],
)
def test_where_xppaut_groups_otherwise_there_is_a_warning(formula, value):
    for _ in range(2):  # also when the text is remembered
        with pytest.warns(bf.BifurcWarning, match="line 1.*XPPAUT reads"):
            assert bf.parse(f"x' = {formula}").rhs({"x": 2.5})["x"] == value


@pytest.mark.parametrize(
    "formula", ["x > 1 & x < 3", "x^2 > 1", "2*x & 1", "x + 1 | 0", "0 | 2*x", "(-x) < (1 + 2)", "x > -1"]
)
def test_where_xppaut_groups_alike_there_is_none(formula):
    assert bf.parse(f"x' = {formula}").rhs({"x": 2.5})["x"] == 1


@pytest.mark.parametrize(
    ("lines", "value", "message"),
    [
        ("init x=e\npar e=3", 3, "takes 0"),
        ("init x=e", 0, "starts at 0"),
        ("init x=1/4", 0.25, "takes 1"),
        ("par a=3\nx(0) = 2*a", 6, "takes 2"),
    ],
)
def test_where_xppaut_takes_another_value_there_is_a_warning(lines, value, message):
    with pytest.warns(bf.BifurcWarning, match=message):
        assert bf.parse("x' = -x\n" + lines).init == {"x": value}


def test_looser_forms_that_xppaut_loads():
    model = bf.parse("x[1...2]' = -k[j]*x[j]\npar k[1]=2, k[2]=3*1\ninit x[2]=5\naux s=x[1]\naux s = x1\nbndry x1-x1'")
    assert model.rhs({"x1": 1, "x2": 1}) == {"x1": -2, "x2": -3} and model.init == {"x2": 5} and model.outputs == ("s",)


def test_dif_and_dis_files_are_maps(tmp_path):
    for name, options, is_map in (
        ("a.dif", "", True),
        ("a.DIS", "", True),
        ("b.dif", "@ meth=euler", False),
        ("a.ode", "", False),
    ):
        (tmp_path / name).write_text(f"x' = r*x*(1 - x)\npar r=2\n{options}\ndone", encoding="utf-8")
        assert bf.read_model(tmp_path / name).discrete == is_map
    bf.diagram(bf.read_model(tmp_path / "a.dif").with_domain(x=(0, 1)), {"r": (2, 2.9)}).save(tmp_path / "a.nc")
    assert bf.load(tmp_path / "a.nc").model.discrete


def printed(rng, depth):
    """Random text, its value at x = 0.7, and how tightly it binds."""
    if depth == 0:
        return rng.choice([("x", 0.7, 4), ("2.5", 2.5, 4), ("3e-1", 0.3, 4)])

    def operand(least):
        text, value, binding = printed(rng, rng.randrange(depth))
        return (text if binding >= least else f"({text})"), value

    symbol = rng.choice("+-*/^~f")
    if symbol in "~f^":
        text, value = operand({"~": 2, "f": 0, "^": 4}[symbol])
        return {
            "~": (f"-{text}", -value, 2),
            "f": (f"tanh({text})", math.tanh(value), 4),
            "^": (f"{text}^2", value**2, 3),
        }[symbol]
    binding = int(symbol in "*/")
    (left, a), (right, b) = operand(binding), operand(binding + 1)
    return (
        f"{left} {symbol} {right}",
        {"+": a + b, "-": a - b, "*": a * b, "/": a / b if b else math.nan}[symbol],
        binding,
    )


def test_random_expressions_have_the_right_values():
    rng = random.Random(0)
    cases = [case for case in (printed(rng, 5) for _ in range(150)) if math.isfinite(case[1])]
    model = bf.parse("x' = 0\n" + "\n".join(f"y{k}' = {text}" for k, (text, _, _) in enumerate(cases)))
    assert list(model.rhs(dict.fromkeys(model.states, 0.7)).values())[1:] == pytest.approx(
        [value for _, value, _ in cases], rel=1e-9, abs=1e-12
    )


def test_damaged_text_gives_a_model_or_a_clear_error():
    rng, refused = random.Random(0), 0
    for _ in range(400):
        letters = list(FILE)
        for _ in range(rng.randint(1, 3)):
            letters[rng.randrange(len(letters))] = rng.choice(["", *"()[]{}=',.\\%#@!^*-09jx \n\0é²"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.BifurcWarning)
            try:
                assert bf.parse("".join(letters))._equations.traced
            except ValueError as error:
                refused += 1
                assert "line" in str(error) or "no equation" in str(error)
    assert 100 < refused < 400
