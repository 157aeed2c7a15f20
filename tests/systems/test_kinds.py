import re

from tests.common import ROOT

MAY_ASK = ("model", "models", "systems/kinds.py", "cli", "explorer")  # the last two are users of `Model.discrete`


def test_no_search_asks_which_kind_a_model_is():
    sources = {path.relative_to(ROOT / "bifurc").as_posix(): path for path in (ROOT / "bifurc").rglob("*.py")}
    asking = [
        name
        for name, path in sources.items()
        if re.search(r"\.(discrete|forced)\b(?! import)", path.read_text("utf-8"))
    ]
    assert "systems/kinds.py" in asking and [name for name in asking if not name.startswith(MAY_ASK)] == []
