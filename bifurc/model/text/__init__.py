"""The reader of XPPAUT's .ode syntax. Text is parsed by a grammar and never executed."""
