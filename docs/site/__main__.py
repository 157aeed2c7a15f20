"""Build the manual into build/manual: python -m docs.site"""

import argparse
import multiprocessing
import re
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib
from sphinx.cmd.build import build_main

from docs.site import examples, reference
from docs.site.examples import ROOT
from studies import NAMES
from studies.__main__ import redraw

SOURCE, SITE = ROOT / "build" / "manual-source", ROOT / "build" / "manual"
WORKERS = 2
# A row of the README's last table is a part of the manual, with links to its pages.
PART = re.compile(r"^\| (\w[^|]*) \| (\[.*) \|$", re.MULTILINE)
STUDY = re.compile(r"^\[Code\]\((\.\./studies/\w+\.py)\)$", re.MULTILINE)


def stage(page: Path) -> str:
    """A study's link becomes its code."""
    text = STUDY.sub(r"```{literalinclude} \1\n:class: study\n```", examples.run(page, SOURCE).text)
    (SOURCE / page).write_text(text, encoding="utf-8")
    return str(page)


def contents(readme: str, generated: list[str]) -> str:
    """The directives from which Sphinx makes the sidebar. It refuses a page that is in none."""
    parts = {title: re.findall(r"\]\(([^)]+)\.md\)", links) for title, links in PART.findall(readme)}
    parts["Reference"] += generated
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n" + "\n".join(pages) + "\n```\n"
        for title, pages in parts.items()
    )


def stage_all(draws_gallery: bool) -> None:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in ("docs", "studies", "figures"):
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=shutil.ignore_patterns("site", "manual", "__pycache__"))
    for file in ("CHANGELOG.md", "CITATION.cff"):
        shutil.copy(ROOT / file, SOURCE)
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"), matplotlib.use, ("agg",)) as pool:
        jobs = [pool.submit(stage, page) for page in examples.pages()]
        jobs += [pool.submit(redraw, name, SOURCE / "figures") for name in NAMES if draws_gallery]
        for job in jobs:
            print(job.result(), flush=True)

    generated = reference.pages()
    for name, text in generated.items():
        (SOURCE / "docs" / name).write_text(text, encoding="utf-8")
    index = (SOURCE / "README.md").rename(SOURCE / "index.md")
    text = index.read_text(encoding="utf-8")
    index.write_text(text + contents(text, [f"docs/{name}" for name in generated]), encoding="utf-8")


def keep_figures() -> None:
    """Those that the plain files show."""
    shown = "".join((ROOT / page).read_text(encoding="utf-8") for page in examples.pages())
    for file in set(re.findall(r"(figures/[\w/-]+\.png)\)", shown)):
        shutil.copy(SOURCE / file, ROOT / file)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take the gallery's figures as they are")
    parser.add_argument("--keep-figures", action="store_true", help="replace those in figures/ by the new ones")
    args = parser.parse_args()
    from docs.site.__main__ import stage_all  # by its full name, under which the workers can find `stage`

    stage_all(not args.quick)
    if args.keep_figures:
        keep_figures()
    options = ["--fail-on-warning", "--quiet", "--conf-dir", str(Path(__file__).parent)]
    return build_main([*options, "--doctree-dir", str(SOURCE / ".doctrees"), str(SOURCE), str(SITE)])


if __name__ == "__main__":
    sys.exit(main())
