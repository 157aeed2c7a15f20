"""A table of samples, as spreadsheets and samplers save it."""

import io
import re

import pandas as pd
import webencodings

from bifurc import _paths
from bifurc._paths import PathLike

_REMARKS = re.compile(r"\A(?:(?:#.*|sep=.|[\s,;]*)\n)*")  # before the headings
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_MISSING = ["", "NA", "N/A", "#N/A", "NaN", "nan"]


def read_samples(path: PathLike) -> pd.DataFrame:
    """Read a CSV file of samples, for the `over` of `thresholds`, `scan` and `census`.

    Its first line names the columns. They are parted by commas, or by semicolons or tabs, and then a number may have a
    decimal comma. Empty rows, and lines that start with `#`, are passed over. An empty cell or `NA` is missing.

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
    text = _REMARKS.sub("", re.sub(r"\r\n?", "\n", text))
    heading = re.sub(r'"[^"]*"', "", text.partition("\n")[0])
    separator = next((own for own in "\t;," if own in heading), ";")
    lines = io.StringIO(re.sub(r"(?m)^#(?!N/A).*\n?", "", text))
    try:
        cells = pd.read_csv(lines, sep=separator, header=None, dtype=str, keep_default_na=False, skipinitialspace=True)
    except ValueError as error:
        raise ValueError(f"{file.name} is no table with one line of headings: {str(error).strip()}") from None
    cells = cells.fillna("").map(str.strip)
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any(axis=0)]
    frame = pd.DataFrame({k: _typed(column.iloc[1:], separator != ",") for k, column in cells.items()})
    frame.columns = pd.Index([name or "row" for name in cells.iloc[0]])  # R leaves its row names without a heading
    return frame.reset_index(drop=True)


def _typed(cells: pd.Series, may_have_commas: bool) -> pd.Series:
    """A comma that could part thousands leaves the column as text, and so does a code such as 007."""
    given = cells[~cells.isin(_MISSING)].str.replace("\u2212", "-")
    has_commas = given.str.contains(",", regex=False).any()
    is_ambiguous = has_commas and (not may_have_commas or given.str.contains(".", regex=False).any())
    if is_ambiguous or not given.str.fullmatch(_NUMBER).all() or given.str.match(r"0\d").any():
        return cells
    is_whole = len(given) == len(cells) and given.str.fullmatch(r"-?\d{1,18}").all()
    return given.str.replace(",", ".").astype(int if is_whole else float).reindex(cells.index)
