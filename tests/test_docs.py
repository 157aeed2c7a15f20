import re
import shlex
import shutil

import pytest

import bifurc as bf
from bifurc.cli.main import main
from tests.common import ROOT


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs" / "mapk.xml", tmp_path)
    monkeypatch.setattr(bf.Explorer, "show", lambda self, browser=True: self.close())  # it would wait for Ctrl-C
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
        for command in re.findall(r"^bifurc (.*)", block, re.MULTILINE) if language == "sh" else ():
            assert main(shlex.split(command, comments=True)) == 0
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#:]+)[#)]", text))


def test_the_tour_names_only_files_that_exist():
    names = re.findall(r"`(\w+/[\w/]+(?:\.py)?)`", (ROOT / "docs" / "development.md").read_text(encoding="utf-8"))
    assert len(names) > 40 and not [
        name for name in names if not any((top / name).exists() for top in (ROOT, ROOT / "bifurc"))
    ]
