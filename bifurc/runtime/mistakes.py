"""Say in a modeller's words why JAX could not trace a Python function."""

import jax

from bifurc._messages import place_of


def explained(error: Exception) -> TypeError | None:
    """None for an error whose own message is the best there is."""
    if isinstance(error, jax.errors.TracerBoolConversionError):
        fault = "branches on a state or parameter with Python's `if`, `min`, `max`, `and` or `or`, which JAX cannot "
        fault += "differentiate"
        remedy = "Use jax.numpy.where(condition, a, b), jnp.minimum or jnp.maximum."
    elif isinstance(error, jax.errors.TracerArrayConversionError | jax.errors.ConcretizationTypeError):
        fault = "passes a state or parameter to NumPy, `math` or float(), which JAX cannot differentiate"
        remedy = "Write `import jax.numpy as jnp` and use jnp.exp, jnp.array and so on."
    elif isinstance(error, jax.errors.TracerIntegerConversionError):
        fault = "uses a parameter as a count or an index"
        remedy = "Parameters are real numbers: make it a constant."
    elif isinstance(error, TypeError) and any(sign in str(error) for sign in ("xor does not accept", "for ^")):
        fault = "uses `^`, which in Python is not a power"
        remedy = "Write x**2 for x^2."
    elif isinstance(error, TypeError) and "custom_vjp" in str(error):
        fault = "calls a jax.custom_vjp function, which has only reverse derivatives, and bifurc needs forward ones"
        remedy = "Give it a jax.custom_jvp rule instead, or leave the rule out."
    else:
        return None
    place = place_of(error)
    if place:
        fault += f" ({place})"
    return TypeError(f"The model {fault}. {remedy}")
