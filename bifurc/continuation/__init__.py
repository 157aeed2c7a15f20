"""The one pseudo-arclength loop, and the curves that it gives.

A problem is a residual from R^(N+1) to R^N with test functions and a linear solver. A step is limited by the turn of
the tangent and by the secant root of each test. It is also refused if the parameter moves less than both tangents
promise, which betrays a pair of folds however wide the window is.
"""
