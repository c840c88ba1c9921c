"""Step schedules, step-size matrices and (y, u) data from CSV, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass

import numpy as np

from iqcpep.base import checks
from iqcpep.base.disk import PathLike
from iqcpep.base.errors import FileFormatError
from iqcpep.base.types import Array
from iqcpep.files.text import number, read_text, tidy

MAX_CELLS = 300_000
_INDEX = {"", "#", "k", "i", "n", "no", "id", "index", "step", "iteration", "row", "sample", "unnamed: 0"}
#: A cell that is a number, or a mistyped or missing one, and so cannot be a title or a column's name.
_NUMERIC = re.compile(
    r"[-+(.,$'=\"]*\d[^a-df-z]*[a-z%]?[^a-z]*|[a-z]?[.,]\d+|[-+]?(nan|inf|n/?a|null|none)|#\w+[/!?].*", re.I
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
Row = tuple[int, list[str]]


@dataclass
class _Sheet:
    """A file's numbers: `header` names the columns, if it has one, and each row keeps its line number."""

    path: PathLike
    header: list[str] | None
    rows: list[tuple[int, list[float]]]
    commas_only: bool  # every row could also be one number with a decimal comma

    def error(self, cause: str, line: int | None = None) -> FileFormatError:
        return FileFormatError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def matrix(self) -> Array:
        width = len(self.header or self.rows[0][1])
        for line, row in self.rows:
            if len(row) != width:
                hint = "is a cell empty?" if len(row) < width else "with decimal commas, separate by ';'"
                raise self.error(f"{len(row)} values where {width} are expected; {hint}", line)
        return np.array([row for _, row in self.rows])


def _split(lines: list[tuple[int, str]], declared: str | None) -> tuple[list[Row], str]:
    """The cells. The separator is the one declared, or else the one that the last rows use."""
    body = [line for _, line in lines[-20:] if re.search(r"\d", line) and not re.search(r"[a-df-z]{2}", line, re.I)]
    sample = re.sub(r'"[^"]*"', "0", "\n".join(line.strip(" \t") for line in body))
    marks = [mark for mark in ";\t|" if mark in sample] + [","] * bool(re.search(r", |,$|^,|,\"|\",", sample, re.M))
    separator = declared or next(iter(marks), " " if re.search(r"\d +[-+\d.]", sample) else ",")
    rows = []
    for n, line in lines:
        cells = next(
            csv.reader([line.strip(" ") if separator == " " else line], delimiter=separator, skipinitialspace=True)
        )
        rows.append((n, [tidy(cell) for cell in cells]))
    return rows, separator


def _read(path: PathLike) -> _Sheet:
    sheet, text = _Sheet(path, None, [], False), read_text(path)
    if sum(map(text.count, ",;\t|\n")) > 2 * MAX_CELLS:
        raise sheet.error(f"it has more than {MAX_CELLS} cells, the limit")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if tidy(line).strip(',;|\t "')]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.I) if lines else None
    lines = [(n, line) for n, line in lines[bool(declared) :] if not re.match(r"\s*(%|#(?![A-Z]+[/!?]|[,;\t]))", line)]
    try:
        rows, separator = _split(lines, declared and declared[1])
    except csv.Error as error:
        raise sheet.error(str(error)) from None
    while rows and not any(cells[0] for _, cells in rows):  # empty columns on the left
        rows = [(n, cells[1:] or [""]) for n, cells in rows] if any(len(cells) > 1 for _, cells in rows) else []
    rows = [(n, cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]) for n, cells in rows]
    titles = []
    while rows and not any(map(_NUMERIC.fullmatch, rows[0][1])):
        titles.append(rows.pop(0))
    if not rows:
        raise sheet.error("it holds no numbers")
    width = max(len(cells) for _, cells in rows)
    for n, title in titles[-1:]:
        if len(title) >= width and all(re.search(r"\d[.,]\d", cell) for cell in title):
            raise sheet.error(f"{checks.show(title[0])} may be a title or a mistyped number; start a title with #", n)
    headers = [title for _, title in titles if len(title) >= width or len(title) > 1]
    sheet.header = [cell.lower() for cell in headers[-1]] if headers else None
    sheet.commas_only = separator == "," and all(re.fullmatch(r"[+-]?\d+(,\d+)?", ",".join(cells)) for _, cells in rows)
    cells = [(n, cell) for n, row in rows for cell in row]
    decimal_comma = any("," in cell for _, cell in cells)
    if not declared or decimal_comma:
        _refuse_ambiguity(sheet, cells, separator, decimal_comma)
    for n, row in rows:
        try:
            sheet.rows.append((n, [number(cell.replace(",", ".")) for cell in row]))
        except ValueError as error:
            raise sheet.error("a cell is empty" if "" in row else str(error), n) from None
    return sheet


def _refuse_ambiguity(sheet: _Sheet, cells: list[tuple[int, str]], separator: str, decimal_comma: bool) -> None:
    """Refuse marks that may as well group thousands."""
    marked = [(n, cell) for n, cell in cells if "," in cell or "." in cell]
    for n, cell in marked if decimal_comma else ():
        if "." in cell:
            raise sheet.error(
                f"{checks.show(cell)} has a point, but the file also uses decimal commas; use one of them", n
            )
    if marked and (decimal_comma or separator == ";") and all(_GROUPED.fullmatch(cell) for _, cell in marked):
        n, cell = marked[0]
        raise sheet.error(f"{checks.show(cell)} may be a decimal or thousands; add a trailing 0, or drop the mark", n)


def _without_index(sheet: _Sheet) -> _Sheet:
    """The sheet without the column that is named as a counter and does count the rows."""
    header = sheet.header or []
    for index in (index for index, name in enumerate(header) if name in _INDEX):
        column = [value for _, row in sheet.rows for value in row[index : index + 1]]
        if any(column == list(range(first, first + len(sheet.rows))) for first in (0, 1)):
            if len(header) == 1:
                raise sheet.error(f"its only column, {header[0]!r}, counts the rows; if these are steps, name it alpha")
            rows = [(n, row[:index] + row[index + 1 :]) for n, row in sheet.rows]
            return _Sheet(sheet.path, header[:index] + header[index + 1 :], rows, False)
    if len(header) > 1 and header[0] in _INDEX:
        raise sheet.error(f"the column {header[0]!r} must count the rows in order, from 0 or 1")
    return sheet


def read_schedule(path: PathLike) -> Array:
    """Read step sizes for `methods.gradient_descent` from a CSV file.

    Parameters
    ----------
    path : str or path
        A file with one column or one row, with or without a counter column named `k`, `step` or the like.

    Returns
    -------
    ndarray, shape (N,)
        The step sizes as they are written: not in units of 1/L.

    Examples
    --------
    >>> import iqcpep as iq
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "steps.csv")
    ...     _ = path.write_text("k,alpha\\n0,0.5\\n1,1.5\\n")
    ...     iq.read_schedule(path)
    array([0.5, 1.5])
    """
    sheet = _without_index(_read(path))
    if sheet.commas_only and not sheet.header and any(len(row) > 1 for _, row in sheet.rows):
        raise sheet.error(
            "the commas may be decimal marks or separators; use decimal points, or end each line with ';'",
            sheet.rows[0][0],
        )
    values = sheet.matrix()
    if min(values.shape) != 1 or (sheet.header and _INDEX & set(sheet.header) and values.shape[1] > 1):
        raise sheet.error(
            f"a schedule is one column or one row, but this has shape {values.shape}; name a counter column 'k'"
        )
    return values.ravel()


def read_step_matrix(path: PathLike) -> Array:
    """Read the step-size matrix H for `methods.fixed_step` from a CSV file.

    Parameters
    ----------
    path : str or path
        A file with a lower triangular matrix, in units of 1/L. The entries above the diagonal are zero or left out.

    Returns
    -------
    ndarray, shape (N, N)
        H, with its zeros filled in.

    Examples
    --------
    >>> import iqcpep as iq
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "H.csv")
    ...     _ = path.write_text("1.5\\n1.75,2.0\\n")
    ...     iq.read_step_matrix(path).tolist()
    [[1.5, 0.0], [1.75, 2.0]]
    """
    sheet = _without_index(_read(path))
    H = np.zeros((checks.integer(f"the number of rows in {path}", len(sheet.rows), high=500),) * 2)
    for i, (line, row) in enumerate(sheet.rows):
        if len(row) not in (i + 1, len(H)) or any(row[i + 1 :]):
            raise sheet.error(
                f"row {i + 1} of a lower triangular {len(H)} x {len(H)} matrix has {i + 1} entries, then zeros", line
            )
        H[i, : len(row)] = row
    return H


def read_data(path: PathLike) -> tuple[Array, Array, Array | None]:
    """Read samples of a function for `interpolate` from a CSV file.

    Parameters
    ----------
    path : str or path
        A file with one sample a row. Columns are named y (or x), u (or g, grad, gradient) and f (or value), and
        numbered in several dimensions, as in y1,y2,u1,u2. Without a header they must be y, u, or y, u, f.

    Returns
    -------
    y : ndarray, shape (sample, dimension)
        The points.
    u : ndarray, shape (sample, dimension)
        The gradients.
    f : ndarray of shape (sample,), or None
        The function's values, if the file has them.

    Examples
    --------
    >>> import iqcpep as iq
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "samples.csv")
    ...     _ = path.write_text("y,u\\n1.0,2.0\\n3.0,6.0\\n")
    ...     y, u, f = iq.read_data(path)
    >>> y.tolist(), u.tolist(), f
    ([[1.0], [3.0]], [[2.0], [6.0]], None)
    """
    sheet = _without_index(_read(path))
    values = sheet.matrix()
    if sheet.header is None and values.shape[1] not in (2, 3):
        raise sheet.error(f"{values.shape[1]} columns need a header that names them, such as y1,y2,u1,u2")
    roles = {"y": "y", "x": "y", "u": "u", "g": "u", "grad": "u", "gradient": "u", "f": "f", "value": "f"}
    columns: dict[str, dict[int, int]] = {"y": {}, "u": {}, "f": {}}
    for index, name in enumerate(sheet.header or "yuf"[: values.shape[1]]):
        match = re.fullmatch(r"([a-z]+)[ _(\[]*(\d{0,5})[)\]]?", name)
        try:
            role = roles[checks.choice("column", match[1] if match else name, roles)]
        except ValueError as error:
            raise sheet.error(str(error)) from None
        if columns[role].setdefault(int(match[2] or 0) if match else 0, index) != index:
            raise sheet.error(f"the column {name!r} appears twice")
    if not columns["y"] or set(columns["y"]) != set(columns["u"]) or len(columns["f"]) > 1:
        raise sheet.error("the header must name one u column for each y column, and at most one f")
    y, u, f = (values[:, [index for _, index in sorted(columns[role].items())]] for role in "yuf")
    return y, u, f[:, 0] if f.size else None
