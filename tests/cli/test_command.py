import csv
import shlex
import signal

import pytest

import bifurc as bf
from bifurc.cli.main import main
from bifurc.runtime import progress, supervision
from tests.common import BUDWORM, budworm_folds, python


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "worm.ode").write_text(BUDWORM, encoding="utf-8")
    (tmp_path / "mine.py").write_text(
        "import bifurc as bf\n@bf.ode(x=(-2, 2))\ndef bend(x, *, b=0.0):\n    return b - 0.25 - x**2\n",
        encoding="utf-8",
    )
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_help_needs_no_jax():
    code = (
        "import sys\nfrom bifurc.cli.main import main\ntry: main(['--help'])\nexcept SystemExit: print('jax' in "
        "sys.modules)"
    )
    assert python(code).endswith("False")


def test_importing_switches_float64_on():
    assert python("import bifurc, jax.numpy as jnp; print(jnp.ones(1).dtype)") == "float64"


def test_diagram_writes_everything(run, tmp_path):
    status, out, _ = run("diagram budworm --vary R=0.1:1 --set k=12 --domain x=0:40 -o b.png --save b.nc --csv b.csv")
    assert status == 0 and out.count("fold") == 2 and (tmp_path / "b.png").stat().st_size > 10_000
    rows = list(csv.DictReader((tmp_path / "b.csv").read_text(encoding="utf-8").splitlines()))
    assert [float(row["r"]) for row in rows] == pytest.approx(budworm_folds(12))
    assert bf.load(tmp_path / "b.nc").domain == {"x": (0, 40)} and (tmp_path / "b-branches.csv").exists()


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("diagram worm.ode --vary r=0.1:1 --hysteresis", "2 tipping points"),
        ("diagram mine.py:bend --vary b=-1:1", "0.25"),
        ('diagram "x\' = b - a - x^2" --vary b=-1:1 --set a=0.125', "0.125"),
        ("atlas worm.ode --vary r=0.05:0.8 --vary k=1:30 --domain x=0:40 -o a.png --csv a.csv", "5.19615242"),
        (
            "scan worm.ode --vary r=0.1:1 --domain x=0:30 --over k=6:30:50 -o s.png --save s.nc --csv s.csv",
            "fold: 100 in 50 members",
        ),
        ("census worm.ode --domain x=0:30 --over r=0.1:1:10 -o c.png --csv c.csv", "4           2"),
        ("equilibria gause --csv e.csv", "focus"),
        ("simulate discrete_logistic --time 200 --set r=1.5 -o t.png --csv t.csv", "x = 1."),
        ("sweep discrete_logistic --vary r=0.5:1.5 -o w.png", "finished"),
        ("orbits discrete_logistic --vary r=1:2.4 --values 16 -o o.png", "at 0 of 16"),
        ("portrait discrete_logistic -o p.png", "node"),
        ("attractors budworm --set r=0.5 --starts 50 -o a.png --csv a.csv --save a.nc", "equilibrium"),
        ("basins budworm --values 5 --show x -o b.png --csv b.csv --save b.nc", "recovery_rate"),
        ("basin-map budworm --set r=0.5 --resolution 30 -o m.png --csv m.csv", "equilibrium"),
        ("census budworm --over r=0.2:0.5:2 --attractors -o c.png --csv c.csv --save c.nc", "several"),
        ("orbits gause --vary K=2:5 --values 8 -o o.png --csv o.csv", "largest Lyapunov exponent"),
        ("models", "Spruce budworm"),
    ],
)
def test_commands(run, line, printed):
    status, out, error = run(line)
    assert (status, error) == (0, "") and printed in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("diagram budwurm", "Did you mean 'budworm'"),
        ("diagram budworm --vary r=1", "NAME=LOW:HIGH"),
        ("diagram budworm --set kk=1", "Did you mean 'k'"),
        ("diagram lost.ode", "no file"),
        ('diagram "x\' = a*" --vary a=0:1', "column"),
        ("diagram budworm -o nowhere/b.png", "folder"),
        ("diagram worm.ode --save worm.ode", "file of their own"),
        ("diagram budworm --save t.csv", "End the name with .nc"),
        ("diagram budworm --csv t.XLSX", "End the name with .csv"),
        ("atlas budworm --vary r=0:1 --vary r=0:2", "twice"),
    ],
)
def test_a_mistake_gets_one_line(run, line, message):
    status, out, error = run(line)
    assert status == 1 and not out and message in error and error.count("\n") == 1


def test_a_state_is_frozen_and_varied(run):
    line = "diagram \"x' = z - x^2 + b; z' = -z; init z=3\" --vary "
    status, _, err = run(line + "z=-1:1 --set b=0.25")
    assert status == 1 and "--freeze z" in err
    assert "-0.25" in run(line + "z=-1:1 --set b=0.25 --freeze z")[1]
    assert "fold  -3" in run(line + "b=-5:1 --freeze z")[1] and "fold  -2" in run(line + "b=-5:1 --freeze z=2")[1]


def test_ctrl_c_prints_and_saves_a_partial_diagram(run, tmp_path, ctrl_c_before_cycles):
    status, out, _ = run("diagram gause --vary K=0.5:6 --save g.nc -o g.png")
    assert status == 130 and "partial" in out and "hopf" in out
    assert bf.load(tmp_path / "g.nc").partial and (tmp_path / "g.png").exists()


def test_csv_leaves_no_table_of_an_earlier_run(run, tmp_path):
    (tmp_path / "g-regions.csv").write_text("my own,notes\n", encoding="utf-8")
    run("diagram gause --csv g.csv")
    assert (tmp_path / "g-cycles.csv").exists()
    run("diagram gause --vary K=0.5:2 --csv g.csv")
    assert sorted(path.name for path in tmp_path.glob("g*")) == ["g-branches.csv", "g-regions.csv", "g.csv"]
    run("equilibria gause --csv g.csv")
    assert sorted(path.name for path in tmp_path.glob("g*")) == ["g-regions.csv", "g.csv"]
    status, _, error = run("atlas budworm --csv g.csv")
    assert status == 1 and "would overwrite" in error and "my own" in (tmp_path / "g-regions.csv").read_text()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return b - rate * x", "NameError: name 'rate'"),
        ("return b - {}['k'] * x", "KeyError"),
        ("return b - x^2", "x**2"),
        ("return b - max(x, 0)", "jnp.maximum"),
        ("return b - * x", "SyntaxError"),
    ],
)
def test_an_error_in_a_python_model_names_its_line(run, tmp_path, body, message):
    source = f"import bifurc as bf\n@bf.ode(x=(-2, 2))\ndef bend(x, *, b=0.0):\n    {body}\n"
    (tmp_path / "slip.py").write_text(source, encoding="utf-8")
    status, _, error = run("diagram slip.py --vary b=0:1")
    assert status == 1 and error.count("slip.py, line 4") == 1 and message in error and error.count("\n") == 1


def test_an_error_while_a_python_file_is_run_names_its_line(run, tmp_path):
    (tmp_path / "slip.py").write_text("import math\nrate = math.log(0)\n", encoding="utf-8")
    status, _, error = run("diagram slip.py")
    assert status == 1 and error.startswith("bifurc: slip.py, line 2: ValueError")


@pytest.mark.parametrize("line", ["atlas budworm --vary r=0.1:1 --vary k=1:30", "simulate budworm --time 10"])
def test_ctrl_c_prints_and_saves_what_was_found(line, tmp_path, monkeypatch, capsys):
    def interrupt_once(text):
        if not supervision.stopped():
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(progress, "report", interrupt_once)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell makes background jobs ignore it
    try:
        assert main([*line.split(), "--save", str(tmp_path / "partial.nc")]) == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    assert "partial" in capsys.readouterr().err and "partial" in str(bf.load(tmp_path / "partial.nc"))
