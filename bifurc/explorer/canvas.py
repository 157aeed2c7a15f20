"""A panel's Bokeh plot. Its glyphs are fixed, and `page.js` fills them from messages."""

from typing import Any

from bokeh import models
from bokeh.plotting import figure

INK, GREY = "#222222", "#8a8a8a"
REACH = 14  # pixels across the disc in which the pointer finds a place
COLUMNS = {
    "fills": "xs ys colour alpha hatch",
    "lines": "xs ys colour width alpha dash",
    "marks": "x y marker angle size fill edge",
    "texts": "x y dx dy text",
    "spots": "x y kind position stability",
    "frame": "x y",
}
# Bokeh fills in each field as text.
TOOLTIP = '<div class="spot" style="max-width: 220px"><b>@kind</b><br>@position<br>@stability</div>'


class Canvas:
    def __init__(self, name: str) -> None:
        self.plot = plot = _styled_plot(name)
        sources = {
            kind: models.ColumnDataSource({column: [] for column in columns.split()}, syncable=False)
            for kind, columns in COLUMNS.items()
        }
        sources["frame"].data = {"x": [0, 1], "y": [0, 1]}
        _add_glyphs(plot, sources)
        self.parts = {"plot": plot, "sources": sources, "axes": [*plot.xaxis, *plot.yaxis]}

    def add_line(self, dimension: Any, editable: bool = False) -> models.Span:
        """Across the whole plot, at a value that only the page needs to know."""
        look = {"line_color": GREY, "line_width": 1.5, "hover_line_color": INK, "hover_line_width": 2.5}
        line = models.Span(dimension=dimension, editable=editable, syncable=False, **look)
        self.plot.add_layout(line)
        return line


def _styled_plot(name: str) -> Any:
    """As the figures: two axes, no grid and no box."""
    zoom = models.WheelZoomTool(modifiers={"ctrl": True})  # the wheel alone scrolls the page
    box = models.BoxZoomTool()
    tools = [box, models.PanTool(), zoom, models.ResetTool()]
    plot = figure(name=name, tools=tools, active_drag=box, active_scroll=zoom, sizing_mode="stretch_both")
    plot.update(outline_line_color=None, min_border_left=64)  # a fixed border, so that new ticks do not move the frame
    plot.toolbar.logo = None
    plot.grid.visible = False
    for axis in plot.axis:
        axis.formatter = models.CustomJSTickFormatter(code="return bifurc.tickLabel(tick)")
        axis.update(axis_line_color=INK, major_tick_line_color=INK, major_tick_in=0, minor_tick_line_color=None)
        axis.update(axis_label=" ", axis_label_text_font_style="normal", axis_label_text_color=INK, syncable=False)
        axis.update(major_label_text_color=INK, major_label_text_font_size="12px", axis_label_text_font_size="14px")
    return plot


def _add_glyphs(plot: Any, sources: dict[str, models.ColumnDataSource]) -> None:
    paint = {"fill_color": "colour", "fill_alpha": "alpha", "hatch_pattern": "hatch", "hatch_alpha": 0.12}
    plot.multi_polygons("xs", "ys", source=sources["fills"], line_color=None, **paint)
    stroke = {"line_color": "colour", "line_width": "width", "line_alpha": "alpha", "line_dash": "dash"}
    plot.multi_line("xs", "ys", source=sources["lines"], line_join="round", **stroke)
    shape = {"marker": "marker", "angle": "angle", "size": "size"}
    plot.scatter("x", "y", source=sources["marks"], fill_color="fill", line_color="edge", **shape)
    letters = {"anchor": "center", "text_align": "center", "text_color": INK, "text_font_size": "12px"}
    plot.text("x", "y", "text", x_offset="dx", y_offset="dy", source=sources["texts"], **letters)
    spots = plot.scatter("x", "y", source=sources["spots"], size=REACH, fill_color=None, line_color=None)
    plot.add_tools(models.HoverTool(renderers=[spots], tooltips=TOOLTIP, limit=1, visible=False))

    # The ranges follow two unseen corners. Bokeh stops that once a user zooms, so a zoom outlasts a slider's move.
    frame = plot.scatter("x", "y", source=sources["frame"], size=0, fill_color=None, line_color=None)
    for extent in (plot.x_range, plot.y_range):
        extent.update(renderers=[frame], range_padding=0.02, syncable=False)
