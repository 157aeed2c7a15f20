"""Compile a traced function of small arrays into scalar machine code, with LLVM.

XLA works on whole arrays: it passes a vector of three numbers through memory, and copies a formula into each of its
users. Continuation is long chains of such small steps, so as scalar code it runs and compiles several times faster.

| File in `runtime/native` | Its job |
|---|---|
| `translation.py`, `program.py`, `control.py` | Go through the equations, with real loops and branches |
| `arithmetic.py`, `elementary.py`, `array_rules.py` | Write small arrays out, with numbers in registers |
| `memory.py`, `loops.py`, `loop_rules.py` | Fuse operations on large arrays into loops, and update tables in place |
| `calls.py`, `slopes.py` | Call a subroutine, or write it out with its forward derivatives |
| `algebra.py` | Elimination, and calls of LAPACK |
| `routine.py`, `machine.py` | Build the text, and compile it: quickly at first, and well once it has run for long |

It follows IEEE 754, down to NaN and the sign of zero; only zeros that are marked as `structural` cancel infinity, and
they cost nothing. To teach it an operation, add a rule, an entry in `accepted.py`, and a step in
`tests/runtime/programs.py`, whose random programs are compared with XLA's. XLA calls a long subroutine as native code
through `bridge.py`, so only formulas that are both long and beyond this compiler are slow to compile.
"""
