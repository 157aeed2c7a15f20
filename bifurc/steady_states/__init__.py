"""Equilibria and fixed points: their branches, and their bifurcations.

1. Damped Newton runs from starts spread evenly and by decades: on slices, on each combination of faces, and with a free
   parameter to the nearest branch. Folds are sought directly too. A wide window is sliced by decades.
2. Each seed that no branch passes is traced both ways. Small spheres around each branch point and each stall are
   searched for whatever leaves it.
3. Fresh slices are searched until a round finds nothing new.
4. The result is audited: every direct fold must lie on a branch, every root must have as many unstable eigenvalues as
   its branch says, and no branch may run onto another. Otherwise all is traced again with finer steps.

A root is accepted by its backward error, which is measured by a finite shift of the states, since beside a logarithm
the slope is huge over no distance. A point that only creeps towards a 0/0 is no root. On an edge where a slope is
infinite, it is taken just inside, which gives the stability of the flow beside it.

The tests of stability are the eigenvalues' real parts in sorted order: the k-th changes sign exactly when the count of
unstable ones passes k. So no change of count goes without an event, and a neutral saddle is none. The states enter the
QR method fastest first, which keeps the digits of slow eigenvalues beside far faster ones.

A point's `error` is that of the step in which it is interpolated, or more if a second method puts its eigenvalue off
the axis. Beside a very degenerate point the true error can be larger.
"""
