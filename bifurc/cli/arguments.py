"""The command's arguments. Nothing here imports JAX."""

import argparse
from typing import Any, NoReturn

import bifurc

_MODEL = 'a catalogue name, an .ode, SBML or .omex file, file.py:name, or equations in quotes such as "x\' = r - x^2"'
_OPTIONS: dict[str, dict[str, Any]] = {
    "--vary": {
        "metavar": "NAME=LOW:HIGH",
        "action": "append",
        "help": "a parameter and its window; default: the model's own",
    },
    "--over": {
        "metavar": "NAME=LOW:HIGH:COUNT",
        "action": "append",
        "help": "an axis of the grid; may be repeated",
    },
    "--samples": {"metavar": "FILE.csv", "help": "a table with a row for each member, in place of a grid"},
    "--start": {"metavar": "STATE=VALUE", "action": "append", "help": "follow only the branch through this guess"},
    "--cycles": {"action": "store_true", "help": "trace the curves of cycles and of homoclinic loops too"},
    "--no-cycles": {"action": "store_true", "help": "skip limit cycles"},
    "--no-proof": {"action": "store_true", "help": "skip the proof that no equilibrium is missing"},
    "--undecided": {"action": "store_true", "help": "shade the boxes that the proof left open"},
    "--no-thorough": {"action": "store_true", "help": "only flag the members that fail their checks"},
    "--hysteresis": {"action": "store_true", "help": "report and draw the tipping points"},
    "--show": {"metavar": "NAME", "help": "the state or output to plot"},
    "--time": {"type": float, "default": 100.0, "help": "the duration, or a map's number of steps (default: 100)"},
    "--duration": {"type": float, "help": "of the ramp in each direction"},
    "--values": {"type": int, "help": "how many parameter values (default: 2000 for orbits, 40 for basins)"},
    "--starts": {"type": int, "help": "how many runs (default: 1000, or for basins 200 at each value)"},
    "--attractors": {"action": "store_true", "help": "count attractors too, and map the regimes"},
    "--plane": {"metavar": "X,Y", "default": "", "help": "the two states to draw; default: the first two"},
    "--resolution": {"type": int, "help": "grid points along each axis (default: 120)"},
    "--effort": {"type": float, "default": 1.0, "help": "multiplies every budget of the search (default: 1)"},
    "--device": {"help": "cpu or gpu; default: all that JAX offers"},
    "--store": {"metavar": "FOLDER.zarr", "help": "write each finished chunk here, and resume from it"},
    "--max-events": {"type": int, "help": "the most points of each kind that a member keeps"},
    "--noise": {"metavar": "STATE=STRENGTH", "action": "append", "help": "white noise, such as x=0.1 or x=0.02*x"},
    "--runs": {"type": int, "help": "how many noisy runs"},
    "--seed": {"type": int, "default": 0, "help": "of the noise (default: 0)"},
    "--lag": {"type": float, "default": 1.0, "help": "of the autocorrelation (default: 1)"},
    "--ramp": {"metavar": "NAME=FIRST:LAST", "required": True, "help": "the parameter that changes"},
    "--shape": {"default": "linear", "help": "of the ramp: linear (the default) or tanh"},
    "--port": {"type": int, "default": 0, "help": "on 127.0.0.1; default: any free one"},
    "--proxy": {"metavar": "PATH", "help": "where a notebook server passes requests on, such as /proxy/{port}/"},
    "--no-browser": {"action": "store_true", "help": "only print the page's address"},
}
COMMANDS = {
    "diagram": (
        "branches, cycles and bifurcations in one parameter",
        "--vary --start --no-cycles --no-proof --undecided --hysteresis --show --effort",
    ),
    "atlas": ("curves, special points and regions in two parameters", "--vary --cycles --effort"),
    "equilibria": ("every equilibrium in the domain", "--no-proof --effort"),
    "scan": (
        "the bifurcations of one diagram for each point of a grid",
        "--vary --over --samples --start --max-events --no-thorough --device --store --effort",
    ),
    "thresholds": ("where the state that the initial values lead to is lost", "--vary --over --samples --effort"),
    "census": (
        "counts of equilibria for each point of a grid",
        "--over --samples --attractors --device --store --effort",
    ),
    "attractors": ("every attractor, with its share of the domain", "--starts --plane --device --effort"),
    "basins": ("each attractor's basin and resilience along a window", "--vary --values --starts --show --effort"),
    "basin-map": (
        "the basins over two states, with the others at their initial values",
        "--plane --resolution --device --effort",
    ),
    "simulate": ("a trajectory, or many with noise", "--time --noise --runs --seed --device --show"),
    "sweep": (
        "a parameter ramped up and back, over its diagram",
        "--vary --duration --noise --runs --seed --device --show",
    ),
    "warnings": ("early warnings along a diagram", "--vary --noise --lag --show --effort"),
    "escape-time": ("the mean time in which noise ends a state", "--noise --seed --plane --device --effort"),
    "critical-rate": ("the least speed of a change that tips a state", "--ramp --shape --show"),
    "orbits": ("a map's iterates or a flow's maxima against a parameter", "--vary --values --show"),
    "portrait": ("a phase line, phase plane or cobweb", "--no-cycles"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bifurc: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="bifurc",
        description="Bifurcation analysis: equations in, the whole diagram out.",
        epilog="example: bifurc diagram budworm --vary r=0.1:1 -o budworm.png",
    )
    top.add_argument("--version", action="version", version=f"bifurc {bifurc.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("models", help="list the catalogue").add_argument("name", nargs="?", help="describe this model")
    _add_model(commands.add_parser("model", help="list a model's states, parameters and outputs"), "")
    check = commands.add_parser("check-device", help="compare a GPU's results and speed with the CPU's")
    check.add_argument("--device", default="gpu", help="such as gpu:1 (default: gpu)")
    check.add_argument("--members", type=int, default=65_536, help="of each scan (default: 65536)")
    explore = commands.add_parser(
        "explore",
        help="a live view with sliders, in the browser",
        description="Open a live view of a model. A second --vary adds the atlas.",
    )
    _add_model(explore, "--vary --no-cycles --show --port --proxy --no-browser")
    for name, (summary, options) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"Compute {summary}.")
        _add_model(command, options)
        if name != "equilibria":
            command.add_argument("-o", "--output", metavar="PLOT.png", help="draw a figure (.png, .pdf or .svg)")
        command.add_argument("--save", metavar="RESULT.nc", help="save the result as netCDF")
        command.add_argument(
            "--csv", metavar="TABLE.csv", help="write the main table here, and others as TABLE-name.csv"
        )
    return top


def _add_model(command: argparse.ArgumentParser, options: str) -> None:
    """The model, the command's own options, and those that change any model."""
    command.add_argument("model", metavar="MODEL", help=_MODEL)
    for option in options.split():
        command.add_argument(option, **_OPTIONS[option])
    command.add_argument("--set", metavar="NAME=VALUE", action="append", help="a parameter's value")
    command.add_argument("--domain", metavar="STATE=LOW:HIGH", action="append", help="the range of a state")
    command.add_argument("--init", metavar="STATE=VALUE", action="append", help="an initial value")
    command.add_argument(
        "--freeze", metavar="STATE[=VALUE]", action="append", help="make a state a parameter, at its initial value"
    )
    command.add_argument("--freeze-time", metavar="T", type=float, help="hold t at this value in the equations")
    command.add_argument("--period", metavar="T", help="of the forcing in t: a number or an expression")


def assignments(items: list[str] | None, option: str, count: int, optional: bool = False) -> dict[str, Any]:
    """Each `name=a:b` as a name and `count` numbers; with `optional`, a bare name has None."""
    shape, found = ("NAME=VALUE", "NAME=LOW:HIGH", "NAME=LOW:HIGH:COUNT")[count - 1], {}
    for item in items or ():
        name, equals, text = (part.strip() for part in item.replace("\u2212", "-").partition("="))
        if name in found:
            raise ValueError(f"{option} names {name!r} twice. Name each one once.")
        try:
            values = tuple(float(part) for part in text.split(":")) if equals or not optional else None
        except ValueError:
            values = ()
        if not name or (values is not None and len(values) != count):
            raise ValueError(f"{option} takes {shape}, with decimal points and one name each time, not {item!r}.")
        found[name] = values[0] if values and count == 1 else values
    return found
