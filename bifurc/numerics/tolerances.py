"""The thresholds from which the others are derived.

A length is in *local scales*: each coordinate is divided by the distance over which it matters near the point in
question (`problems.setting.Box.scale`). So no threshold depends on a model's units.
"""

# What rounding leaves of a result that should be zero, relative to its terms: a few hundred operations' worth.
ROUNDING = 1e-13

# Newton's last correction on a curve. It is as small as rounding lets a regular solve get.
TOLERANCE = 10 * ROUNDING
SOLVED = 10 * TOLERANCE  # the error of a solved point: values that are closer are equal
TOUCHING = 100 * TOLERANCE  # a solved point that is so near an edge, or another solution, is on it
NEGLIGIBLE = 1000 * TOLERANCE  # a slope or a coefficient at a solved point that is so small, relatively, is zero

# About the square root of rounding: all that is known of a double root or a double eigenvalue.
NOISE_FLOOR = 1e-7
LOCATED = 10 * NOISE_FLOOR  # the step in which an event is interpolated: the shortest whose ends are told apart

# About the cube root of rounding, which spreads a triple root so far. Singular points that are closer are one.
SAME_POINT = 1e-4
SAME_EVENT = SAME_POINT / 10  # two findings of one event, each located to within a few `LOCATED`
CLEAR = 10 * SAME_POINT  # from a singular point, where Newton's method and the tests work again
NEARBY = 100 * SAME_POINT  # where what vanishes at a point has its usual size, and the linearisation still holds

# Guards, which decide nothing.
TINY = 1e-300  # keeps a divisor or the argument of a logarithm from being zero
HUGE = 1e100  # stands for infinity, and can still be squared
