"""Many parameter sets at once.

Members run in chunks of a fixed size, so one compilation serves any number. On a CPU each thread takes one member after
another. On a GPU each operation takes many at once, and for small models no library is called.

A member is in doubt, and is done again on the CPU by a diagram's search, if any of these shows.

| Sign | Needs slices |
|---|---|
| A fresh root or a direct fold lies on no branch, or differs from it in stability | Yes |
| A slice has more equilibria than branches cross it | Yes |
| The test for branch points touches zero without changing sign | No |
| Several eigenvalues cross at once, two points all but coincide, or a crossing is degenerate | No |
| Just past a point, the QR method contradicts the eigenvalues that were tracked | No |
| A branch leaves through an open side of the domain, and is not running to infinity | No |
"""
