"""Predators and prey whose behaviour switches."""

from jax import Array

import bifurc as bf

_PLANE = {"R": bf.State(0, 10, init=3), "C": bf.State(0, 6, init=1.5)}


@bf.ode(**_PLANE)
def _hidden(R: Array, C: Array, *, r: float = 1.0, m: float = 1.0) -> tuple[Array, Array]:
    return r * R, -m * C


@bf.ode(**_PLANE)
def _exposed(
    R: Array, C: Array, *, r: float = 1.0, m: float = 1.0, lam: float = 1.0, e: float = 0.5, h: float = 0.1
) -> tuple[Array, Array]:
    eaten = lam * R / (1 + h * lam * R) * C
    return r * R - eaten, e * eaten - m * C


refuge = bf.switching(
    _hidden.with_name("hidden"), _exposed.with_name("exposed"), lambda R, Rc: R - Rc, Rc=1.0
).with_name("refuge", "A prey refuge: R' = r R - f C, C' = C (e f - m), f = 0 below Rc and lam R/(1 + h lam R) above")


@bf.ode(R1=bf.State(0, 20, init=1.5), R2=bf.State(0, 20, init=1.5), C=bf.State(0, 20, init=1.0))
def fixed_foraging(
    R1: Array,
    R2: Array,
    C: Array,
    *,
    u: float = 0.5,
    r1: float = 1.0,
    r2: float = 0.5,
    e1: float = 1.0,
    e2: float = 0.5,
    m: float = 1.0,
) -> tuple[Array, Array, Array]:
    """Two prey, fixed shares u and 1 - u of the effort: R_i' = R_i (r_i - u_i C), C' = C (Σ u_i e_i R_i - m)"""
    return R1 * (r1 - u * C), R2 * (r2 - (1 - u) * C), C * (u * e1 * R1 + (1 - u) * e2 * R2 - m)


def _taking_only(share: float) -> bf.Model:
    return fixed_foraging.along("all_effort", u=lambda effort: share * effort + (1 - share) * (1 - effort)).with_params(
        all_effort=1.0
    )


adaptive_foraging = bf.switching(
    _taking_only(0.0), _taking_only(1.0), lambda R1, R2, e1, e2: e1 * R1 - e2 * R2
).with_name("adaptive_foraging", "As fixed_foraging, but the predator takes only the prey with the larger e_i R_i")

MODELS = [refuge.with_window(Rc=(0.7, 4)), fixed_foraging, adaptive_foraging]
