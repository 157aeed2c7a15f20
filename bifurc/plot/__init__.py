"""Datasets to Matplotlib axes. Each function takes optional axes and returns the ones it drew on."""

from bifurc.plot.fates import attractors, basin_map, basins
from bifurc.plot.motion import orbit_diagram, sweep, time_series, trajectory
from bifurc.plot.portraits import cobweb, growth_and_loss, phase_line, phase_plane, projection
from bifurc.plot.scans import census, scan, thresholds
from bifurc.plot.space import profiles
from bifurc.plot.tipping import escape, ramps

__all__ = [
    "attractors",
    "basin_map",
    "basins",
    "census",
    "cobweb",
    "escape",
    "growth_and_loss",
    "orbit_diagram",
    "phase_line",
    "phase_plane",
    "profiles",
    "projection",
    "ramps",
    "scan",
    "sweep",
    "thresholds",
    "time_series",
    "trajectory",
]
