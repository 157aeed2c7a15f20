"""Refuse a request that cannot fit in memory, before the work starts."""

SURELY_FITS = 1e8  # bytes


def check_room(size: float, what: str, remedy: str) -> None:
    """`size` is in bytes, and `what` a plural, such as "4,000 runs"."""
    if size < SURELY_FITS:
        return
    import psutil

    if size > (total := psutil.virtual_memory().total):
        raise ValueError(f"{what} need about {size / 1e9:.3g} GB, and this machine has {total / 1e9:.3g} GB. {remedy}")
