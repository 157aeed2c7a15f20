"""The model in files that were dropped on the page."""

import base64
import tempfile
from collections.abc import Sequence
from pathlib import Path

import bifurc as bf
from bifurc._messages import listing

MOST_BYTES = 7_000_000  # of one drop. As text it then fits in the 10 MiB that a notebook server passes on


def model_in(files: Sequence[Sequence[str]]) -> bf.Model:
    """Each is a name with its content in base 64. An SBML model may come with the files of its submodels."""
    contents = {Path(name).name: base64.b64decode(content) for name, content in files}
    tops = [
        name
        for name in contents
        if not any(name.encode() in content for other, content in contents.items() if other != name)
    ]
    if len(tops) != 1:
        raise ValueError(f"Drop one model at a time, not all of: {listing(contents)}.")
    if tops[0].lower().endswith(".py"):
        raise ValueError(f"The page runs no code. To open a Python file, use the command: bifurc explore {tops[0]}")
    with tempfile.TemporaryDirectory() as folder:
        for name, content in contents.items():
            Path(folder, name).write_bytes(content)
        return bf.read_model(Path(folder, tops[0]))
