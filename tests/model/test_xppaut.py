"""Texts that XPPAUT reads in a way of its own. The values of its side are from `xppaut -silent`, version 6.11."""

import pytest

import bifurc as bf
from tests.common import DATA


def rate(model, t=0.0):
    return model.rhs(dict.fromkeys(model.states, 10.0), t)[model.states[0]]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("!tot=x+1; x'=tot", 1),
        ("!tot=x+1; x'=tot; init x=2", 3),
        ("f(u)=u+x; !a=f(b); x'=a; init x=2; par b=1", 3),
        ("!a=t+1; x'=a; @ t0=3", 1),
        ("!a=x+1; !b=2*a; x'=b+x; init x=2", 16),
    ],
)
def test_a_derived_parameter_keeps_its_first_value(text, value):
    with pytest.warns(bf.BifurcWarning, match="line 1: as in XPPAUT, !(tot|a) keeps"):
        assert rate(bf.parse(text), t=7) == value


def test_a_held_total_still_follows_its_parameters():
    with pytest.warns(bf.BifurcWarning, match="!tot"):
        model = bf.parse("!tot = x + b; x' = tot - x; par b=1; init x=2")
    assert rate(model.with_params(b=5)) == -3


def test_a_file_of_format_7_keeps_the_model_that_made_it(tmp_path):
    diagram = bf.load(DATA / "formats" / "derived-7.nc")
    diagram.save(tmp_path / "again.nc")
    for one in (diagram, bf.load(tmp_path / "again.nc")):
        assert sorted(one.at(0.25)["x"].values) == pytest.approx([-0.5, 0.5])


def test_runs_start_at_t0():
    run = bf.simulate(bf.parse("x'=t\n@ t0=5"), 1)
    assert float(run["x_end"]) == pytest.approx(5.5) and run["time"][0] == 5
    assert float(bf.simulate(bf.parse("x'=t\n@ t0=5"), (0, 1))["x_end"]) == pytest.approx(0.5)
    swept = bf.sweep(bf.parse("x(t+1)=t+p\npar p=0\n@ t0=5"), {"p": (0, 2)}, {"x": 0}, duration=2)
    assert swept["x"].values.tolist() == [0, 5, 7, 9, 9] and swept["p"].values.tolist() == [0, 1, 2, 1, 0]


@pytest.mark.parametrize(
    ("text", "value", "line"),
    [
        ("x[1..2]'=[j-2]^2", 1, 1),
        ("x[1..2]'=[j-2]<0", 1, 1),
        *((f"x[2..3]'=[{index}]", value, 1) for index, value in {"2*j": 4, "j*2+1": 5, "J": 2, "j^2": 4}.items()),
        ("x[1..2]'=1; y[1..2]'=2\ninit x[1..2]=3, y[1..2]=4", 1, 2),
        ("x'=3*not(0)", 3, 1),
        ("x'=-not(0)", -1, 1),
        ("x'=not(2)^0", 1, 1),
        *((f"x'=1\n{options}", 1, 2) for options in ("@ meth = discrete", "@meth=discrete", "@ meth=lsoda", "@ dt=-1")),
        ("x'=1\n@ t0 = 5", 1, 2),
        ("x'=1\nx(0)=1/4", 1, 2),
        ("x'=1\n# \\alpha\ninit x=2", 1, 3),
        ("x(t+1)=a\na=b+1\nb=x", 11, 2),
        ("par b=2; c=b*2\n!a=c+1\nx'=a", 5, 2),
        ("x'=f(1)\nf(A)=a+A\npar a=7", 8, 2),
    ],
)
def test_what_xppaut_misreads_is_read_as_meant_and_named_by_its_line(text, value, line):
    with pytest.warns(bf.BifurcWarning, match=f"^line {line}: .*XPPAUT"):
        assert rate(bf.parse(text)) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x[1..2]'=[j-2]*2 + [j + 1] + [j*3] + [7]", 10),
        ("x'=not(0)*3 + 2*(not(1)) + not(1)", 3),
        ("x'=a.b\npar a.b=2", 2),
        ("x'=1\nbdry (x'-1)\nb (x-x')\nonly (x)", 1),
        ("b (u) = 2*u\nx'=b(x)", 20),
        ("par b=2\n!a=c+1\n!c=b*2\nx'=a", 5),
        ("x'=a\na=b+1\nb=x\n@ meth = rungekutta, total = 5", 11),
        ("x(t+1)=1\n@ meth = discrete", 1),
        ("# the rate \\alpha\nx'=1", 1),
    ],
)
def test_what_xppaut_reads_alike_gets_no_warning(text, value):
    assert rate(bf.parse(text)) == value


@pytest.mark.parametrize(
    "text", ["x' = " + "a" * 900_000, "a" * 900_000, "par " + "a" * 900_000, "x'=" + "1" * 900_000], ids=len
)
def test_one_long_word_gets_a_short_message(text):
    with pytest.raises(ValueError, match="over 200 characters") as refusal:
        bf.parse(text)
    assert len(str(refusal.value)) < 300
