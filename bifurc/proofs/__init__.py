"""Interval arithmetic, which proves where all the equilibria in a box are and where their stability changes.

Each rate is split into factors, exactly. A factor that vanishes on a face, as sin(x) does at 0, is divided by x. Each
choice of one factor from each rate is a curve, on which a crossing is a simple zero of another factor. On each curve,
bisection and Krawczyk's test enclose the zeros of the determinant, of the other factors, of the test for an oscillation
and of the distance to each side. This needs far fewer boxes than a tube around each branch would.
"""
