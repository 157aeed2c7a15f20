"""Put into words what the runs that check a diagram left unexplained."""

import itertools
from collections.abc import Iterable, Sequence

from bifurc._messages import listing
from bifurc.continuation.curve import Note
from bifurc.limit_sets.linking import Range
from bifurc.limit_sets.verdicts import JOINED, VISIBLE, Ending, Verdict
from bifurc.runtime import budget
from bifurc.steady_states.solver import Solver

_UNEXPLAINED = (
    "a run settles on no attractor of the diagram. It may be chaotic, quasiperiodic, a long transient or a "
    "very long cycle: simulate there to see."
)
_UNFOLLOWED = "a run settles on a stable cycle that is not in the diagram. A narrower window goes further."


def on_runs(name: str, endings: Sequence[Ending], solver: Solver) -> list[Note]:
    notes, values = [], sorted({ending.u[-1] for ending in endings})
    for reason, verdicts, text in (
        ("unexplained run", (Verdict.UNEXPLAINED, Verdict.OUTGROWN), _UNEXPLAINED),
        ("unfollowed cycle", (Verdict.UNFOLLOWED,), _UNFOLLOWED),
    ):
        failed = {ending.u[-1]: ending.u for ending in endings if ending.verdict in verdicts}
        groups = [list(group) for has_failed, group in itertools.groupby(values, key=failed.__contains__) if has_failed]
        if groups:
            widest = max(groups, key=len)
            message = f"At {name} = {_spans((group[0], group[-1]) for group in groups)} {text}"
            notes.append(Note(reason, message, solver.position(failed[widest[len(widest) // 2]])))
    return notes


def on_gaps(name: str, gaps: Sequence[Range], endings: Sequence[Ending], width: float) -> list[Note]:
    """One for all the gaps that have the same explanation."""
    explanations: dict[str, list[Range]] = {}
    for first, last in gaps:
        # A run at the very edge of a gap may still reach the attractor that ends there.
        edges = {Verdict.KNOWN: JOINED * width}
        verdicts = {
            one.verdict for one in endings if min(one.u[-1] - first, last - one.u[-1]) >= edges.get(one.verdict, 0)
        }
        if last - first <= VISIBLE * width:
            explanation = f" Each such stretch is narrower than {VISIBLE:.1%} of the window."
        elif verdicts == {Verdict.LEFT}:
            explanation = " Runs there leave the domain or grow without bound."
        elif verdicts and verdicts <= {Verdict.LEFT, Verdict.NEUTRAL}:
            explanation = " Runs there end on states or orbits that are neutrally stable."
        else:
            explanation = ""
        explanations.setdefault(explanation, []).append((first, last))
    return [
        Note("no attractor", f"No attractor is known for {name} = {_spans(alike)}.{why}", quiet=bool(why))
        for why, alike in explanations.items()
    ]


def on_margins(name: str, gaps: Sequence[Range]) -> list[Note]:
    """For the gaps beside irregular motion."""
    message = (
        f"Beside the irregular motion, nothing is drawn for {name} = {_spans(gaps)}. Such narrow stretches "
        "hold long cycles, weak chaos or long transients. A narrower window goes further."
    )
    return [Note("no attractor", message, quiet=True)] if gaps else []


def on_unchecked(name: str, values: Sequence[float]) -> list[Note]:
    message = (
        f"The budget for runs was used up, so at {name} = {listing((f'{v:.6g}' for v in sorted(values)), most=8)} "
        f"only one start was tried. {budget.MORE}"
    )
    return [Note("budget", message)] if values else []


def _spans(spans: Iterable[Range]) -> str:
    texts = (f"{first:.6g}" if first == last else f"{first:.6g} to {last:.6g}" for first, last in spans)
    return listing(texts, most=40)
