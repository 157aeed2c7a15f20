"""Runs of equations with delays, by collocation at Radau points (Guglielmi and Hairer, 2001).

Each step leaves a polynomial, from which later steps read their past. A delay that is shorter than the step reads the
step's own polynomial, so the method is implicit in that too, and neither stiffness nor a tiny delay shortens the steps.
"""
