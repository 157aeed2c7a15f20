"""Equations in, the whole bifurcation diagram out. Importing bifurc switches JAX to float64."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifurc._jobs import Job
from bifurc._messages import BifurcWarning, Cancelled, Interrupted
from bifurc._version import __version__ as __version__
from bifurc.runtime import float64, process

# Each name is imported on first use, so that `bifurc --help` needs no JAX.
_HOMES = {
    "Atlas": "api.atlas",
    "Diagram": "api.diagram",
    "Explorer": "explorer.launch",
    "Model": "model.model",
    "State": "model.model",
    "SwitchingModel": "model.switching",
    "atlas": "api.atlas",
    "attractors": "api.attractors",
    "basin_map": "api.attractors",
    "census": "api.census",
    "conservation_laws": "api.equilibria",
    "critical_rate": "api.critical_rate",
    "delay": "model.delays",
    "diagram": "api.diagram",
    "discrete": "model.decorators",
    "equilibria": "api.equilibria",
    "escape_time": "api.escape_time",
    "explore": "explorer.launch",
    "follow": "api.follow",
    "graph_laplacian": "model.space",
    "laplacian": "model.space",
    "load": "api.loading",
    "ode": "model.decorators",
    "orbit_diagram": "api.orbit_diagram",
    "parse": "model.reader",
    "phase_portrait": "api.portrait",
    "read_model": "model.reader",
    "save": "results.files",
    "scan": "api.scan",
    "simulate": "api.simulate",
    "threshold_sensitivity": "api.thresholds",
    "thresholds": "api.thresholds",
    "to_csv": "results.csv",
    "to_frame": "results.csv",
    "read_samples": "results.samples",
    "to_python": "api.source",
    "sweep": "api.sweep",
    "switching": "model.switching",
}
__all__ = ["BifurcWarning", "Cancelled", "Interrupted", "Job", *_HOMES]

if TYPE_CHECKING:
    from bifurc import plot as plot
    from bifurc.api.atlas import Atlas as Atlas
    from bifurc.api.atlas import atlas as atlas
    from bifurc.api.attractors import attractors as attractors
    from bifurc.api.attractors import basin_map as basin_map
    from bifurc.api.census import census as census
    from bifurc.api.critical_rate import critical_rate as critical_rate
    from bifurc.api.diagram import Diagram as Diagram
    from bifurc.api.diagram import diagram as diagram
    from bifurc.api.equilibria import conservation_laws as conservation_laws
    from bifurc.api.equilibria import equilibria as equilibria
    from bifurc.api.escape_time import escape_time as escape_time
    from bifurc.api.follow import follow as follow
    from bifurc.api.loading import load as load
    from bifurc.api.orbit_diagram import orbit_diagram as orbit_diagram
    from bifurc.api.portrait import phase_portrait as phase_portrait
    from bifurc.api.scan import scan as scan
    from bifurc.api.simulate import simulate as simulate
    from bifurc.api.source import to_python as to_python
    from bifurc.api.sweep import sweep as sweep
    from bifurc.api.thresholds import threshold_sensitivity as threshold_sensitivity
    from bifurc.api.thresholds import thresholds as thresholds
    from bifurc.explorer.launch import Explorer as Explorer
    from bifurc.explorer.launch import explore as explore
    from bifurc.model.decorators import discrete as discrete
    from bifurc.model.decorators import ode as ode
    from bifurc.model.delays import delay as delay
    from bifurc.model.model import Model as Model
    from bifurc.model.model import State as State
    from bifurc.model.reader import parse as parse
    from bifurc.model.reader import read_model as read_model
    from bifurc.model.space import graph_laplacian as graph_laplacian
    from bifurc.model.space import laplacian as laplacian
    from bifurc.model.switching import SwitchingModel as SwitchingModel
    from bifurc.model.switching import switching as switching
    from bifurc.results.csv import to_csv as to_csv
    from bifurc.results.csv import to_frame as to_frame
    from bifurc.results.files import save as save
    from bifurc.results.samples import read_samples as read_samples

float64.switch_on()
process.watch_forks()

# `bifurc/models` is a link to the catalogue. A clone with no links, as on Windows, has a text file in its place.
_here = Path(__file__).parent
if (_here / "models").is_file():
    __path__.append(str(_here.parent))


def __getattr__(name: str) -> Any:
    if name in ("models", "plot"):
        return importlib.import_module(f"bifurc.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bifurc' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"bifurc.{_HOMES[name]}"), name)
    float64.switch_on()
    return value


def __dir__() -> list[str]:
    return [*__all__, "models", "plot"]
