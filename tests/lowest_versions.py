"""Print each declared dependency pinned to its lower bound, for `make test-lowest`."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["cluster"] + extras["explore"] + extras["sbml"]:
        name, version = re.match(r"(.+)>=([\d.]+)", requirement).groups()
        print(f"{name}=={version}")
