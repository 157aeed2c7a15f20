"""Periodic orbits of equations with delays (Engelborghs, Luzyanina, in 't Hout and Roose, 2000).

An orbit is the same piecewise polynomial as any other, and a delay reads it at an earlier phase. So families, events
and tables are those of ordinary flows. But each point is tied to distant ones, so the linear algebra is sparse and runs
on the host, and bifurcations are located along their family.
"""
