"""Many runs as one batch: where each ends, and which of them end on the same attractor.

| Verdict on a leg | Evidence |
|---|---|
| Equilibrium | Every state is still or closing in, and the twins contract |
| Cycle | The run comes back to its start several times at equal intervals, and the twins contract |
| Chaos | A twin parts exponentially, beyond its scatter, in two legs with the same outline |
| Torus | The twins neither part nor contract, in two long legs with the same outline |
| Escape | A state passes far beyond the domain, or is far out and still growing at the end |

Chaos and tori must also show that they attract, so motion that keeps volume is unresolved. So is a cycle on which a
population all but underflows. A population that starts at zero is absent from the twins too, so its rate of invasion is
no exponent. An outline includes one oblique sum of the states, which tells mirror images apart.
"""
