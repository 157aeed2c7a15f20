"""Put into words the motion of a large model that no cycle explains."""

from collections.abc import Iterator

from bifurc.continuation.curve import Note
from bifurc.orbits.found import Found
from bifurc.steady_states.sparse.remarks import listed
from bifurc.steady_states.sparse.search import Search


def on_motion(search: Search, orbits: Found | None) -> Iterator[Note]:
    """Runs that did not settle, at values where no stable cycle is known. Quiet if no cycles were asked for."""
    stable = [entry for entry in orbits.entries() if entry.stable] if orbits else []
    spans = [[entry.parameter for entry in stable if entry.branch == k] for k in {entry.branch for entry in stable}]
    restless = [at for at in search.seeds.restless if not any(min(span) <= at[-1] <= max(span) for span in spans)]
    if restless:
        message = (
            f"Runs at {listed(search, [at[-1] for at in restless])} did not come to rest. There may be a cycle, chaos "
            "or a slowly forming pattern that is not shown. Use simulate to see it."
        )
        yield Note("unsettled", message, restless[0], quiet=orbits is None)
