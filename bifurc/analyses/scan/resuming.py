"""Decide whether the results in a store are those of the model in hand.

A text model is known by its text. For a Python function the store's identity holds only samples, which an edit can
slip past, so further evidence is asked for.
"""

import hashlib
from collections.abc import Callable

import numpy as np

from bifurc._messages import warn
from bifurc.analyses.scan.chunks import Chunk
from bifurc.analyses.scan.grid import chunk_count
from bifurc.analyses.scan.job import Job
from bifurc.analyses.scan.members import Outcome
from bifurc.analyses.scan.store import Store
from bifurc.numerics.tolerances import SAME_POINT
from bifurc.runtime import disk_cache, fingerprint

Compute = Callable[[np.ndarray], Chunk]  # from the numbers of at most a chunk of members to their results


def provenance(job: Job) -> dict[str, str]:
    """For a store's header. Fingerprints that differ prove an edit only within one installation."""
    return {
        "dynamics": job.dynamics.name,
        "formulas": job.equations.fingerprint,
        "installation": hashlib.sha256(disk_cache.installation().encode()).hexdigest(),
    }


def is_trusted(store: Store, job: Job, count: int, compute: Compute) -> bool:
    """Raises if the store is known to be another model's. False, with a warning, if its results are not reproduced."""
    stored, present = store.header, provenance(job)
    if stored.get("dynamics", present["dynamics"]) != present["dynamics"]:
        raise store.refusal(f"was made for another model, which is a {stored['dynamics']}")
    if job.equations.text is not None or stored.get("formulas") == present["formulas"]:
        return True
    if stored.get("installation") == present["installation"] and fingerprint.is_repeatable(job.equations.traced):
        raise store.refusal("was made for another model: the function or a constant in it has been edited")
    differing, compared = _spot_check(store, job, count, compute)
    if differing:
        warn(
            f"{str(store.path)!r} holds other results than this model now gives, for {differing} of {compared} members "
            "that were computed again. It is left untouched and not used. Choose another path, or delete it."
        )
    return not differing


def _spot_check(store: Store, job: Job, count: int, compute: Compute) -> tuple[int, int]:
    """How many members differ, and how many were compared: one chunk's worth, spread over all that are finished."""
    finished = [number for number in range(chunk_count(count, store.chunk)) if store.read(number) is not None]
    if not finished:
        return 0, 0
    members = np.concatenate([np.arange(count)[store.part(number)] for number in finished])
    chosen = members[np.unique(np.linspace(0, len(members) - 1, store.chunk).round().astype(int))]
    numbers, offsets = np.divmod(chosen, store.chunk)
    fresh, differing = compute(chosen), 0
    for number in np.unique(numbers).tolist():
        own = numbers == number
        old = {name: values[offsets[own]] for name, values in (store.read(number) or {}).items()}
        differing += int(_differ(old, {name: values[own] for name, values in fresh.items()}, job).sum())
    return differing, len(chosen)


def _differ(old: Chunk, new: Chunk, job: Job) -> np.ndarray:
    """For each member. One that was stored with a status claims nothing, so it cannot differ."""
    if job.task == "census":
        sizes = np.abs(np.nan_to_num(new["leading"])).max(initial=0)
        moved = np.abs(old["leading"] - new["leading"]) > SAME_POINT * sizes
        changed = (old["counts"] != new["counts"]).any(axis=1) | moved.any(axis=1)
        if job.space:
            changed |= (old["attractors"] != new["attractors"]).any(axis=1)
    else:
        shift = np.abs(old["events"][:, :, : new["events"].shape[2]] - new["events"])
        moved = shift > SAME_POINT * job.setting.box.scale(new["events"])
        changed = (old["found"] != new["found"]).any(axis=1) | moved.any(axis=(1, 2, 3))
    return changed & (old["status"] == Outcome.OK)
