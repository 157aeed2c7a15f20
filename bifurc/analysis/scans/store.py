"""A Zarr store that holds each finished chunk, so that an interrupted scan resumes."""

import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from bifurc.analysis.scans.job import Chunk

FORMAT_VERSION = 1
Layouts = dict[str, tuple[dict[str, int], Any]]  # for each array, its dimensions after `member`, and its type


class Store:
    def __init__(self, path: Any, identity: str, count: int, chunk: int, layouts: Layouts) -> None:
        try:
            import zarr
        except ImportError:
            raise ImportError('`store` needs Zarr. Install the extra: pip install ".[cluster]".') from None
        self.path, self.names = Path(path), list(layouts)
        if not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir())):
            self._create(zarr, identity, count, chunk, layouts)
        try:
            header: Any = dict(zarr.open_group(self.path, mode="r").attrs)
        except (OSError, ValueError):
            header = {}
        fault = (
            "is not a store made by bifurc" if header.get("format") != "bifurc scan"
            else "has a newer format; upgrade bifurc to use it" if header["format_version"] > FORMAT_VERSION
            else "was made for another model, window, domain or grid" if header["identity"] != identity
            else ""
        )  # fmt: skip
        if fault:
            raise ValueError(f"{str(path)!r} {fault}. It is untouched: choose another path, or delete it.")
        group = zarr.open_group(self.path, mode="r+")
        self.arrays: dict[str, Any] = {name: group[name] for name in (*layouts, "done")}
        self.chunk: int = header["chunk"]

    def _create(self, zarr: Any, identity: str, count: int, chunk: int, layouts: Layouts) -> None:
        """Built aside and moved into place, so that a store is never found half made."""
        scratch = self.path.with_name(f".{uuid.uuid4().hex}.zarr")
        try:
            header = {"format": "bifurc scan", "format_version": FORMAT_VERSION, "identity": identity, "chunk": chunk}
            group = zarr.open_group(scratch, mode="w-", attributes=header)
            for name, (dims, kind) in layouts.items():
                shape, fill = tuple(dims.values()), np.nan if kind is float else -1
                group.create_array(
                    name,
                    shape=(count, *shape),
                    chunks=(chunk, *shape),
                    dtype=kind,
                    fill_value=fill,
                    dimension_names=("member", *dims),
                )
            group.create_array(
                "done",
                shape=(-(-count // chunk),),
                chunks=(1,),
                dtype=bool,
                fill_value=False,
                dimension_names=("chunk",),
            )
            os.replace(scratch, self.path)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def done(self) -> np.ndarray:
        return np.asarray(self.arrays["done"][:])

    def write(self, number: int, part: slice, chunk: Chunk) -> None:
        for name, values in chunk.items():
            missing = [(0, 0), *((0, whole - own) for whole, own in zip(self.arrays[name].shape[1:], values.shape[1:]))]
            self.arrays[name][part] = (
                np.pad(values, missing, constant_values=np.nan) if values.dtype.kind == "f" else values
            )
        self.arrays["done"][number] = True

    def read(self, part: slice) -> Chunk:
        return {name: np.asarray(self.arrays[name][part]) for name in self.names}
