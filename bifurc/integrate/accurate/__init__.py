"""Single runs to a tolerance that the user gives.

Dormand and Prince's pair gives way to Rodas5P once the steps are limited by stability. Both are of order five. A
population that cannot change sign is integrated as its logarithm. Steps end at each time at which a comparison, `mod`,
`floor` or a table changes, and at each peak of a smooth pulse. They close in on each jump that depends on the states.
"""
