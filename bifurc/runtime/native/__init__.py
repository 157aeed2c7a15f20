"""Compile a traced function of small arrays into scalar machine code, with LLVM.

XLA works on whole arrays: it passes a vector of three numbers through memory, and copies a formula into each of its
users. Continuation is long chains of such small steps, so as scalar code it runs and compiles several times faster.
"""
