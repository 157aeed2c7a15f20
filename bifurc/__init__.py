"""Equations in, the whole bifurcation diagram out. Importing bifurc switches JAX to float64."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifurc import _float64, _process
from bifurc._messages import BifurcWarning, Interrupted

__version__ = "0.1.0"

# Each name is imported on first use, so that `bifurc --help` needs no JAX.
_HOMES = {
    "Atlas": "analysis.atlas",
    "Diagram": "analysis.diagram",
    "Model": "model.model",
    "State": "model.model",
    "SwitchingModel": "model.switching",
    "atlas": "analysis.atlas",
    "census": "analysis.scans.census",
    "conservation_laws": "analysis.system",
    "diagram": "analysis.diagram",
    "discrete": "model.decorators",
    "equilibria": "analysis.equilibria",
    "load": "analysis.loading",
    "ode": "model.decorators",
    "orbit_diagram": "analysis.dynamics.orbit_diagram",
    "parse": "model.text.reader",
    "phase_portrait": "analysis.dynamics.portrait",
    "read_model": "model.text.reader",
    "save": "results.files",
    "scan": "analysis.scans.scan",
    "simulate": "analysis.dynamics.simulate",
    "to_csv": "results.csv",
    "sweep": "analysis.dynamics.sweep",
    "switching": "model.switching",
}
__all__ = ["BifurcWarning", "Interrupted", *_HOMES]

if TYPE_CHECKING:
    from bifurc import plot as plot
    from bifurc.analysis.atlas import Atlas as Atlas
    from bifurc.analysis.atlas import atlas as atlas
    from bifurc.analysis.diagram import Diagram as Diagram
    from bifurc.analysis.diagram import diagram as diagram
    from bifurc.analysis.dynamics.orbit_diagram import orbit_diagram as orbit_diagram
    from bifurc.analysis.dynamics.portrait import phase_portrait as phase_portrait
    from bifurc.analysis.dynamics.simulate import simulate as simulate
    from bifurc.analysis.dynamics.sweep import sweep as sweep
    from bifurc.analysis.equilibria import equilibria as equilibria
    from bifurc.analysis.loading import load as load
    from bifurc.analysis.scans.census import census as census
    from bifurc.analysis.scans.scan import scan as scan
    from bifurc.analysis.system import conservation_laws as conservation_laws
    from bifurc.model.decorators import discrete as discrete
    from bifurc.model.decorators import ode as ode
    from bifurc.model.model import Model as Model
    from bifurc.model.model import State as State
    from bifurc.model.switching import SwitchingModel as SwitchingModel
    from bifurc.model.switching import switching as switching
    from bifurc.model.text.reader import parse as parse
    from bifurc.model.text.reader import read_model as read_model
    from bifurc.results.csv import to_csv as to_csv
    from bifurc.results.files import save as save

_float64.switch_on()
_process.watch_forks()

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
    _float64.switch_on()
    return value


def __dir__() -> list[str]:
    return [*__all__, "models", "plot"]
