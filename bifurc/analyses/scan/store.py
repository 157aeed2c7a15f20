"""A Zarr store that holds each finished chunk, so that an interrupted scan resumes."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bifurc import _paths
from bifurc.analyses.scan.chunks import Chunk
from bifurc.analyses.scan.grid import chunk_count, chunk_part
from bifurc.analyses.scan.job import Layouts
from bifurc.analyses.scan.members import Outcome

if TYPE_CHECKING:
    import zarr
# Version 2 adds `checksum`, and to the header what `resuming.provenance` gives. A store keeps the version it has.
FORMAT_VERSION = 2


class Store:
    """`header` names the scan, and must hold its `identity`. A store that exists keeps its own header and chunk."""

    def __init__(
        self, path: str | os.PathLike[str], header: Mapping[str, str], count: int, chunk: int, layouts: Layouts
    ) -> None:
        try:
            import zarr
        except ImportError:
            raise ImportError('`store` needs Zarr. Install the extra: pip install ".[cluster]".') from None
        self._zarr, self.path, self._count, self._layouts = zarr, _paths.local(path).resolve(), count, layouts
        if not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir())):
            self._create({"format": "bifurc scan", "format_version": FORMAT_VERSION, **header, "chunk": chunk})
        self.header = self._read_header()
        if self.header["identity"] != header["identity"]:
            raise self.refusal("was made for another model, window, domain or grid")
        self.chunk: int = self.header["chunk"]
        self._arrays: dict[str, zarr.Array] = {}

    def refusal(self, fault: str) -> ValueError:
        return ValueError(f"{str(self.path)!r} {fault}. It is untouched: choose another path, or delete it.")

    def _read_header(self) -> dict[str, Any]:
        try:
            header: dict[str, Any] = dict(self._zarr.open_group(self.path, mode="r").attrs)
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            header = {}
        version, chunk = header.get("format_version"), header.get("chunk")
        if header.get("format") == "bifurc scan" and isinstance(version, int):
            if version > FORMAT_VERSION:
                raise self.refusal("has a newer format; upgrade bifurc to use it")
            if "identity" in header and isinstance(chunk, int) and chunk > 0:
                return header
        raise self.refusal("is not a store made by bifurc, or its header zarr.json is damaged")

    def _definitions(self, header: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """The arguments with which each array is made."""
        definitions = {}
        for name, (dims, kind) in self._layouts.items():
            definitions[name] = {
                "shape": (self._count, *dims.values()),
                "chunks": (header["chunk"], *dims.values()),
                "dtype": kind,
                "fill_value": np.nan if kind is float else -1,
                "dimension_names": ("member", *dims),
            }
        per_chunk = {
            "shape": (chunk_count(self._count, header["chunk"]),),
            "chunks": (1,),
            "dimension_names": ("chunk",),
        }
        definitions["done"] = per_chunk | {"dtype": bool, "fill_value": False}
        if header["format_version"] > 1:
            definitions["checksum"] = per_chunk | {"dtype": np.int64, "fill_value": 0}
        return definitions

    def _create(self, header: Mapping[str, Any]) -> None:
        """Built aside and moved into place, so that a store is never found half made."""
        scratch = self.path.with_name(f".{uuid.uuid4().hex}.zarr")
        try:
            group = self._zarr.open_group(scratch, mode="w-", attributes=dict(header))
            for name, definition in self._definitions(header).items():
                group.create_array(name, **definition)
            if self.path.exists():
                self.path.rmdir()  # Windows replaces no folder, even an empty one
            os.replace(scratch, self.path)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _array(self, name: str, mend: bool = False) -> "zarr.Array":
        """With `mend`, an array whose own description is lost or changed is made anew."""
        if name not in self._arrays:
            definition = self._definitions(self.header)[name]
            try:
                array = self._zarr.open_array(self.path / name, mode="r+")
                if any(getattr(array, key) != definition[key] for key in ("shape", "chunks", "dtype")):
                    raise ValueError(f"The array {name!r} has been changed.")
            except Exception:  # Zarr's errors for a damaged description are of many types
                if not mend:
                    raise
                array = self._zarr.create_array(self.path / name, **definition, overwrite=True)
            self._arrays[name] = array
        return self._arrays[name]

    def part(self, number: int) -> slice:
        """The members of a chunk."""
        return chunk_part(number, self._count, self.chunk)

    def write(self, number: int, chunk: Chunk) -> None:
        whole = {name: self._padded(name, values) for name, values in chunk.items()}
        for name, values in whole.items():
            self._replace(name, number, self.part(number), values)
        if self.header["format_version"] > 1:
            self._replace("checksum", number, number, self._checksum(number, whole))
        self._replace("done", number, number, True)

    def _padded(self, name: str, values: np.ndarray) -> np.ndarray:
        dims, kind = self._layouts[name]
        if kind is not float:
            return values.astype(kind)
        missing = [(0, whole - own) for whole, own in zip(dims.values(), values.shape[1:])]
        return np.pad(values, [(0, 0), *missing], constant_values=np.nan)

    def _replace(self, name: str, number: int, place: slice | int, values: np.ndarray | int) -> None:
        array = self._array(name, mend=True)
        # Zarr reads a chunk before it writes a part of one, and would trip over a damaged file.
        self.path.joinpath(name, "c", str(number), *["0"] * (array.ndim - 1)).unlink(missing_ok=True)
        array[place] = values

    def _checksum(self, number: int, chunk: Chunk) -> int:
        """It covers the chunk's place too, so a file that was copied from elsewhere is caught."""
        digest = hashlib.sha256(f"{self.header['identity']} {self.header.get('formulas')} {number}".encode())
        for name in self._layouts:
            values = np.asarray(chunk[name], "<f8")
            digest.update(np.where(np.isnan(values), np.nan, values).tobytes())  # a NaN has many patterns of bits
        return int.from_bytes(digest.digest()[:8], "little", signed=True)

    def read(self, number: int) -> Chunk | None:
        """None for a chunk that is unfinished, missing or damaged."""
        try:
            if not self._array("done")[number]:
                return None
            chunk = {name: np.asarray(self._array(name)[self.part(number)]) for name in self._layouts}
            if self.header["format_version"] == 1:
                return chunk if _is_consistent(chunk) else None
            return chunk if self._array("checksum")[number] == self._checksum(number, chunk) else None
        except Exception:  # each codec has errors of its own, and the remedy for all is to compute the chunk again
            return None


def _is_consistent(chunk: Chunk) -> bool:
    """Without a checksum: Zarr reads a missing file as NaN or -1, which the other arrays then contradict."""
    if not np.isin(chunk["status"], list(Outcome)).all():
        return False
    if "events" in chunk:
        return np.array_equal(np.isfinite(chunk["events"][..., -1]).sum(axis=-1), chunk["found"])
    has_equilibria = (chunk["counts"][:, 0] > 0) & (chunk["status"] == Outcome.OK)
    return bool((chunk["counts"] >= 0).all()) and not (has_equilibria.any() and np.isnan(chunk["leading"]).all())
