"""What `Diagram` and `Atlas` share."""

import dataclasses
import json
import os
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import xarray as xr

from bifurc._messages import listing, warn
from bifurc.api import recipe, request
from bifurc.model.model import Interval, Model
from bifurc.model.switching import SwitchingModel
from bifurc.results import files, report, schema
from bifurc.runtime import supervision
from bifurc.systems.conservation import describe

_unread: "weakref.WeakSet[Result]" = weakref.WeakSet()  # those whose tables were deferred


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    points: xr.Dataset
    notes: xr.Dataset  # whatever was left unresolved
    model: Model | SwitchingModel | None
    _recipe: str = ""  # of the model, as it was loaded

    @classmethod
    def _deferred(cls, tables: Callable[[], Mapping[str, xr.Dataset | None]], model: Model | SwitchingModel) -> Self:
        """Its tables are built when the first is read. For a small model that takes as long as the search did."""
        result = object.__new__(cls)
        vars(result).update(model=model, _recipe="", _build=tables)
        _unread.add(result)
        if supervision.stopped():  # inside a cancelled job, they could not be built later
            result.tables  # noqa: B018
        return result

    if not TYPE_CHECKING:  # which would take any misspelt attribute for a table

        def __getattr__(self, name: str) -> xr.Dataset:
            build = vars(self).get("_build")
            if build and name in self.__dataclass_fields__:
                for key, table in build().items():
                    vars(self).setdefault(key, table)
                vars(self).pop("_build", None)
            return object.__getattribute__(self, name)

    @property
    def partial(self) -> bool:
        """Whether the search was interrupted."""
        return "interrupted" in schema.column(self.notes, "reason")

    @property
    def window(self) -> dict[str, Interval]:
        """The range of each varied parameter."""
        return {name: (low, high) for name, (low, high) in json.loads(self.points.attrs["window"]).items()}

    @property
    def domain(self) -> dict[str, Interval]:
        """The box that was searched."""
        return {name: (low, high) for name, (low, high) in json.loads(self.points.attrs["domain"]).items()}

    @property
    def tables(self) -> dict[str, xr.Dataset]:
        """Every table, by its name."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, xr.Dataset)}

    def save(self, path: files.PathLike) -> None:
        """Write a netCDF file for `bifurc.load`.

        Args:
            path: The file to write. A failed save leaves an old file whole.

        Returns:
            Nothing.

        Example:
            >>> bf.diagram(bf.models.budworm, {"r": (0.1, 1)}).save("budworm.nc")
        """
        files.write(path, type(self).__name__, self.tables, self._recipe or recipe.of_model(self.model))

    def _live_model(self, purpose: str) -> Model:
        if self.model is None:
            raise ValueError(
                f"{purpose} needs the model, and a Python function is never saved. "
                "Pass it when loading: bf.load(path, model=your_model)."
            )
        return self.model if isinstance(self.model, Model) else request.recurring_model(self.model, "diagram")

    def _heading(self) -> list[str]:
        attrs = self.points.attrs
        values = json.loads(attrs["params"])
        laws = [
            f"conserved: {name} = {describe(law, brief=True)}" + (f" = {values[name]:g}" if name in values else "")
            for name, law in json.loads(attrs["conservation_laws"]).items()
        ]
        if aside := json.loads(attrs.get("set_aside", "[]")):
            laws.append(f"set aside: {listing(aside)}, on which no rate depends. Only simulate follows such a state")
        if "noise" in attrs:
            laws.append("noise: left out. See early_warnings, escape_time and simulate")
        title = f"{type(self).__name__} of {attrs['model']}: {report.ranges(self.points, 'window')}"
        return [f"{title}; searched {report.ranges(self.points, 'domain')}", *laws]

    def _report(self) -> report.Report:
        raise NotImplementedError

    def _warned(self) -> Self:
        if lines := report.note_lines(self.notes):
            warn(f"The {type(self).__name__.lower()} is incomplete. " + " ".join(lines))
        return self

    def __getstate__(self) -> dict[str, object]:
        """For pickle: without the solvers that were made on demand."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def _build_unread_tables() -> None:
    """That may call a kernel, which a forked process cannot."""
    while _unread:
        _unread.pop().tables  # noqa: B018


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_build_unread_tables)
