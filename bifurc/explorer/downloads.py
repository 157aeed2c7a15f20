"""The figure, the tables and the script of a view, as files."""

import io
import itertools
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

import bifurc as bf
from bifurc.explorer.motion import Kind, Motion, Plan
from bifurc.explorer.view import Start, View

PANEL_SIZE = (6.4, 4.0)  # inches
CURSOR = {"color": "grey", "lw": 1}


class Shown(NamedTuple):
    """The results that are on the page. A panel that failed has none."""

    view: View
    diagram: bf.Diagram
    motion: Motion | None
    atlas: bf.Atlas | None

    @property
    def layout(self) -> list[list[str]]:
        """The panels, by rows."""
        names = ["diagram"]
        if self.motion:
            names += ["series"] if self.motion.plan.kind == Kind.NONE else ["portrait", "series"]
        if self.atlas:
            names.insert(2, "atlas")
        if len(names) == 3:
            names.insert(0, "diagram")
        return [names[:2], names[2:]] if len(names) > 2 else [names]

    @property
    def size(self) -> tuple[float, float]:
        return PANEL_SIZE[0] * len(self.layout[0]), PANEL_SIZE[1] * len(self.layout)


class File(NamedTuple):
    name: str
    content: bytes


def figure(shown: Shown) -> File:
    view, page = shown.view, Figure(figsize=shown.size, layout="constrained")
    axes = page.subplot_mosaic(shown.layout)  # type: ignore[arg-type]
    shown.diagram.plot(view.shown, axes["diagram"]).axvline(view.cursor, 0, 1, **CURSOR)
    if shown.motion:
        shown.motion.draw_series(axes["series"])
    if shown.motion and "portrait" in axes:
        shown.motion.draw_portrait(axes["portrait"])
    if shown.atlas and view.second:
        shown.atlas.plot(axes["atlas"]).axhline(view.model.params[view.second.name], 0, 1, **CURSOR)
    content = io.BytesIO()
    page.savefig(content, format="png", dpi=200)
    return File("view.png", content.getvalue())


def tables(shown: Shown) -> File:
    """Each table that has rows as CSV, and each result whole as netCDF."""
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as temporary, zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        folder = Path(temporary)
        for name, result in (("diagram", shown.diagram), ("atlas", shown.atlas)):
            if result is None:
                continue
            result.save(folder / f"{name}.nc")
            for title, table in result.tables.items():
                if all(table.sizes.values()):
                    bf.to_csv(table, folder / f"{name}-{title}.csv")
        for number, run in enumerate(shown.motion.runs if shown.motion else (), start=1):
            bf.to_csv(run, folder / f"trajectory-{number}.csv")
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
    return File("tables.zip", content.getvalue())


def script(shown: Shown) -> File:
    """Every name and text in it is written by `repr`, so none can become code."""
    view = shown.view
    lines = [
        "import matplotlib.pyplot as plt",
        bf.to_python(view.model),
        "",
        f"panels = {shown.layout!r}",
        f"figure, axes = plt.subplot_mosaic(panels, figsize={shown.size!r}, layout='constrained')",
        "",
        f"diagram = bf.diagram(model, {view.axis.vary!r}{'' if view.cycles else ', cycles=False'})",
        "print(diagram)",
        f"diagram.plot({view.shown!r}, axes['diagram']).axvline({view.cursor!r}, color='grey', lw=1)",
    ]
    if shown.motion:
        lines += ["", *_motion_lines(shown.motion.plan)]
    if shown.atlas and view.second:
        lines += [
            "",
            f"atlas = bf.atlas(model, {view.axis.vary | view.second.vary!r}, cycles={view.atlas_cycles})",
            "print(atlas)",
            f"atlas.plot(axes['atlas']).axhline({view.model.params[view.second.name]!r}, color='grey', lw=1)",
        ]
    lines += ["", "figure.savefig('view.png', dpi=200)", "plt.show()", ""]
    return File("view.py", "\n".join(lines).encode())


def _written(start: Start) -> str:
    """A long array is written by its stretches of equal entries, if they are few."""
    parts = []
    for state, value in start.items():
        stretches = [list(run) for _, run in itertools.groupby(value)] if isinstance(value, tuple) else []
        by_stretches = " + ".join(f"[{run[0]!r}] * {len(run)}" for run in stretches)
        parts.append(f"{state!r}: {min(by_stretches or repr(value), repr(value), key=len)}")
    return "{" + ", ".join(parts) + "}"


def _motion_lines(plan: Plan) -> list[str]:
    view, sampling = plan.view, ", ".join(f"{name}={value}" for name, value in plan.sampling.items())
    lines = [
        f"here = model.with_params(**{ {view.axis.name: view.cursor}!r})",
        f"starts = [{', '.join(map(_written, plan.starts))}]",
        f"runs = [bf.simulate(here, {plan.duration!r}, start, {sampling}) for start in starts]",
    ]
    if plan.box:
        lines.append(f"portrait = bf.phase_portrait(here.with_domain(**{plan.box!r}), cycles={plan.with_cycles})")
    lines += ["for run in runs:", f"    bf.plot.time_series(run, {view.shown!r}, axes['series'])"]
    return [*lines, *_portrait_lines(plan)]


def _portrait_lines(plan: Plan) -> list[str]:
    """As `Motion.draw_portrait`. An indented line belongs to the loop over the runs."""
    cursor = plan.view.cursor
    if plan.kind == Kind.LINE:
        state = plan.view.model.states[0]
        return [
            f"    axes['portrait'].plot(run[{state!r}][0], 0, 'kx', label='start')",
            "bf.plot.phase_line(portrait, axes['portrait'])",
        ]
    if plan.kind == Kind.COBWEB:
        return ["    bf.plot.cobweb(portrait, run, axes['portrait'])"]
    if plan.kind == Kind.PLANE:
        return ["    bf.plot.trajectory(run, ax=axes['portrait'])", "bf.plot.phase_plane(portrait, axes['portrait'])"]
    if plan.kind == Kind.PROFILE:
        return [
            f"    axes['portrait'].plot(run[{plan.array!r}][0], 'k:', lw=0.9, label='start')",
            f"    axes['portrait'].plot(run[{plan.array!r}][-1], 'k', lw=0.9, zorder=4, label='end of the run')",
            f"bf.plot.profiles(diagram.at({cursor!r}), {plan.array!r}, axes['portrait'])",
        ]
    if plan.kind == Kind.PROJECTION:
        plane = ", ".join(map(repr, plan.plane))
        cycles = f", cycles=diagram.cycles_at({cursor!r})" if plan.with_cycles else ""
        return [
            f"    bf.plot.trajectory(run, {plane}, axes['portrait'])",
            f"bf.plot.projection(diagram.at({cursor!r}), {plane}, axes['portrait']{cycles})",
        ]
    return []


MAKERS = {"Figure": figure, "Tables": tables, "Script": script}
