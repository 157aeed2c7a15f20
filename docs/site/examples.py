"""Run the examples on one page, and put what they print and draw into its text."""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import matplotlib
import matplotlib.pyplot as plt

import bifurc as bf
from bifurc.cli.main import main

ROOT = Path(__file__).parents[2]
FIGURES = Path("figures", "manual")
# A picture of that folder that follows an example is the example's own. Those are kept, for whoever reads plain files.
EXAMPLE = re.compile(
    r"```(?P<language>python|sh)\n(?P<code>.*?)```\n(?P<picture>\n!\[[^\]]*\]\([./]*figures/manual/(?P<name>[^)]+)\)\n)?",
    re.DOTALL,
)
STYLE: dict[Any, Any] = {"figure.figsize": (6.4, 3.8), "figure.constrained_layout.use": True, "savefig.dpi": 120}
STYLE |= {"axes.spines.top": False, "axes.spines.right": False}


class Ran(NamedTuple):
    text: str
    names: dict[str, Any]  # that the examples defined


def pages() -> list[Path]:
    """From the project's root."""
    return [path.relative_to(ROOT) for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))]


def run(page: Path, site: Path) -> Ran:
    """Pictures go into `site`, which mirrors the project's folders. A warning is an error, as in a test."""
    names: dict[str, Any] = {"__name__": "example"}
    (site / FIGURES).mkdir(parents=True, exist_ok=True)

    def with_results(example: re.Match[str]) -> str:
        file = FIGURES / (example["name"] or f"{page.stem}-{example.start()}.png")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example["language"] == "python":
                exec(compile(example["code"], str(page), "exec"), names)
                _save_figure(site / file)
            else:
                _run_commands(example["code"], site / file)
        output = f"\n```text\n{printed.getvalue().rstrip()}\n```\n" if printed.getvalue() else ""
        link = f"\n![What this example draws]({'../' * (len(page.parts) - 1)}{file.as_posix()})\n"
        picture = example["picture"] or (link if (site / file).exists() else "")
        return f"```{example['language']}\n{example['code']}```\n{output}{picture}"

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        matplotlib.rc_context(
            {key: matplotlib.rcParamsDefault[key] for key in ("font.size", "axes.titlesize")} | STYLE
        ),
        warnings.catch_warnings(action="error", category=bf.BifurcWarning),
        mock.patch.object(bf.Explorer, "show", lambda self, browser=True: self.close()),  # it would wait for Ctrl-C
    ):
        shutil.copy(ROOT / "docs" / "mapk.xml", folder)
        plt.close("all")
        return Ran(EXAMPLE.sub(with_results, (ROOT / page).read_text(encoding="utf-8")), names)


def _save_figure(file: Path) -> None:
    if len(plt.get_fignums()) > 1:
        raise ValueError(f"The example for {file.name} draws several figures. Give each an example of its own.")
    if plt.get_fignums():
        plt.savefig(file)
        plt.close()


def _run_commands(code: str, file: Path) -> None:
    for command in re.findall(r"^bifurc (.*)", code, re.MULTILINE):
        words = shlex.split(command, comments=True)
        if main(words) != 0:
            raise ValueError(f"This command failed: bifurc {command}")
        if "-o" in words:
            shutil.copy(words[words.index("-o") + 1], file)
    plt.close("all")
