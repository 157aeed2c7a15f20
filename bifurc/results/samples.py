"""A table of samples, as spreadsheets and samplers save it."""

import csv
import itertools
import re

import pandas as pd
import webencodings

from bifurc import _paths
from bifurc._paths import PathLike

_REMARK = re.compile(r"#(?!N/A)|sep=.$")
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_MISSING = ["", "na", "n/a", "#n/a", "nan"]
_SUMMARIES = ("total", "sum", "mean", "average")


def read_samples(path: PathLike) -> pd.DataFrame:
    """Read a CSV file of samples, for the `over` of `thresholds`, `scan` and `census`.

    Its first line names the columns. They are parted by commas, or by semicolons or tabs, and then a number may have a
    decimal comma. A title, empty rows and lines that start with `#`, are passed over. An empty cell or `NA` is missing.

    Args:
        path: The file, in UTF-8, or in UTF-16 with its byte-order mark.

    Returns:
        A DataFrame. A column holds numbers if all of its cells are, and otherwise its text as it stands.

    Example:
        >>> with open("samples.csv", "w") as file:
        ...     print("site;k\\nnorth;9,5", file=file)
        >>> bf.read_samples("samples.csv").values.tolist()
        [['north', 9.5]]
    """
    if not (file := _paths.local(path)).is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    text = webencodings.decode(file.read_bytes(), "utf-8")[0]
    if text.startswith("PK\x03\x04") or "\0" in text:
        raise ValueError(f"{file.name} is no text. In the spreadsheet, save it as CSV.")
    lines = [line for line in re.split(r"\r\n?|\n", text) if line.strip() and not _REMARK.match(line)]
    separator = _separator([re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines])
    try:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        cells = pd.DataFrame(dict(enumerate(itertools.zip_longest(*rows, fillvalue="")))).map(str.strip)
    except csv.Error as error:
        raise ValueError(f"{file.name} is no table: {error}.") from None
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any(axis=0)]
    if cells.empty:
        raise ValueError(f"{file.name} is empty. It needs a line of headings, and a line for each sample.")
    cells = cells[(cells.iloc[:, -1] != "").cummax()]  # without any title
    if len(cells) > 2 and (last := cells.iloc[-1, 0]).lower().rstrip(":") in _SUMMARIES:
        raise ValueError(f"The last row of {file.name}, {last!r}, seems to be no sample. Delete it, or rename it.")
    frame = pd.DataFrame({k: _typed(column.iloc[1:], separator != ",") for k, column in cells.items()})
    frame.columns = pd.Index([name or "row" for name in cells.iloc[0]])  # R leaves its row names without a heading
    return frame.reset_index(drop=True)


def _separator(lines: list[str]) -> str:
    """A comma parts columns only if nothing else does, and it is not just a lone number's."""
    others = [own for own in "\t;" if 2 * sum(own in line for line in lines) > len(lines)]
    has_commas = any("," in line and not re.fullmatch(_NUMBER, line) for line in lines)
    return others[0] if others else "," if has_commas else ";"


def _typed(cells: pd.Series, may_have_commas: bool) -> pd.Series:
    """A comma that could part thousands leaves the column as text, and so does a code such as 007."""
    given = cells[~cells.str.lower().isin(_MISSING)].str.replace("\u2212", "-")
    has_commas = given.str.contains(",", regex=False).any()
    is_ambiguous = has_commas and (not may_have_commas or given.str.contains(".", regex=False).any())
    if is_ambiguous or not given.str.fullmatch(_NUMBER).all() or given.str.match(r"0\d").any():
        return cells
    is_whole = len(given) == len(cells) and given.str.fullmatch(r"-?\d{1,18}").all()
    return given.str.replace(",", ".").astype(int if is_whole else float).reindex(cells.index)
