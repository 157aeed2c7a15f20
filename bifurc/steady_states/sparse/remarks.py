"""Put into words what the search of a large model left out."""

from collections.abc import Iterator, Sequence

from bifurc._messages import listing
from bifurc.continuation.curve import Note
from bifurc.numerics.sparse.spectrum import MOST_UNSTABLE
from bifurc.runtime import budget
from bifurc.steady_states import notes
from bifurc.steady_states.sparse.points import Point
from bifurc.steady_states.sparse.rows import Row
from bifurc.steady_states.sparse.search import Search

MOST_LISTED = 6
FEWEST_ON_A_CONTINUUM = 6  # rows with a zero eigenvalue. Fewer may all lie beside one bifurcation


def places(search: Search, found: Sequence[Point | Row]) -> str:
    """Such as "rain = 0.5, 0.7"."""
    return listed(search, [one.u[-1] for one in found])


def listed(search: Search, numbers: list[float]) -> str:
    values = list(dict.fromkeys(f"{value:.5g}" for value in sorted(numbers)))
    shown = values if len(values) <= MOST_LISTED else [*values[: MOST_LISTED - 1], "...", values[-1]]
    return f"{next(iter(search.system.system.windows))} = {listing(shown)}"


def on_equilibria(search: Search) -> list[Note]:
    return [*_on_branches(search), *_on_what_was_left(search)]


def _on_branches(search: Search) -> Iterator[Note]:
    system, position = search.system, search.system.position
    for branch in search.found.traced:
        yield from notes.on_ends("A branch", [position(branch.rows[k].u) for k in (0, -1)], branch.ends)
        singular = [row for row in branch.rows if row.is_singular and not row.is_a_point]
        if len(singular) >= max(FEWEST_ON_A_CONTINUUM, len(branch.rows) / 2):
            message = "A branch is a continuum of equilibria, with an eigenvalue that stays zero."
            yield Note("continuum", message, position(singular[0].u))
    yield from (notes.on_unclassified(position(one.u)) for one in search.found.points if one.kind == "unclassified")

    rows = [row for branch in search.found.traced for row in branch.rows]
    if sliding := [row for row in rows if len(row.pins) > len(system.laws) and not row.is_a_point]:
        message = (
            "Some states can be moved at no cost, as a pattern can around a ring. One position of each is shown, and "
            "its zero eigenvalue does not count against stability."
        )
        yield Note("continuum", message, position(sliding[0].u), quiet=True)
    partial = [row for row in rows if not row.spectrum.complete]
    if deep := [row for row in partial if row.spectrum.is_deep]:
        message = (
            f"Where a state has over {MOST_UNSTABLE} unstable modes ({places(search, deep)}), further ones are not "
            "counted, and their bifurcations are not shown."
        )
        yield Note("budget", message, position(deep[0].u), quiet=True)
    if unsure := [row for row in partial if not row.spectrum.is_deep]:
        message = (
            f"At {places(search, unsure)} too many eigenvalues lie near the imaginary axis to find them all, as for "
            "waves with little damping. These rows count as unstable, and bifurcations may be missing. Use a "
            "coarser grid."
        )
        yield Note("budget", message, position(unsure[0].u))


def _on_what_was_left(search: Search) -> Iterator[Note]:
    position = search.system.position
    if left := search.unswitched:
        message = (
            f"The budget ended before the branches through {len(left)} branch point(s) were followed, at "
            f"{places(search, left)}. The most stable went first, but these may turn stable too. {budget.MORE}"
        )
        yield Note("budget", message, position(left[0].u))
    if rows := search.untraced:
        message = f"The budget ended before the branches through {len(rows)} more state(s), at {places(search, rows)}."
        yield Note("budget", f"{message} {budget.MORE}", position(rows[0].u))
    if failed := search.failed:
        message = f"Not every branch through the branch point(s) at {places(search, failed)} could be started."
        yield Note("stalled", message, position(failed[0].u))
    if search.dead:
        yield notes.on_dead_seeds("A branch", len(search.dead), position(search.dead[0]))
    if copies := search.with_copies:
        message = (
            f"At {places(search, copies)} several modes turn unstable together. Branches there that are rotations or "
            "reflections of one that is shown may be left out."
        )
        yield Note("symmetry", message, position(copies[0].u), quiet=True)
    if not search.seeds.is_complete:
        message = "The budget allowed runs at only some values, so a branch that meets no other may be missing."
        yield Note("budget", f"{message} {budget.MORE}")
    if not search.found.traced:
        yield Note("stalled", "No equilibrium was found. Give initial values near one, or a start.")
