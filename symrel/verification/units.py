"""A row of units beneath the header of a table of claims."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

from symrel.errors import ModelError
from symrel.verification.columns import MARGINS, Column, known_column
from symrel.verification.sheet import Sheet

# The place of the row, and its cells.
Units = tuple[str, list[str]]

_NONE = re.compile(r"[-–—1]?|none|units?|dimensionless|fraction|prob(?:ability)?")
_TIME = r"(?:h|hrs?|hours?|s|secs?|seconds?|min|minutes?|d|days?|a|y|yrs?|years?|cycles?)"
_TIME_OR_RATE = re.compile(rf"{_TIME}|(?:1?/|per ){_TIME}|{_TIME}\^?[-−]1")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")


def without_units(sheet: Sheet) -> tuple[Sheet, Units | None]:
    """Split off the first row if it holds units, which it does if it has one for the time."""
    if not sheet.rows:
        return sheet, None
    cells = sheet.rows[0][1]
    known = {
        x.role: cell for x, cell in zip(map(known_column, sheet.heads), cells, strict=True) if x
    }
    first = next((known[x] for x in ("time", "demand") if x in known), None)
    if first is None or not _is_unit(first) or any(map(_is_number, known.values())):
        return sheet, None
    if _NONE.fullmatch(_plain(first)) and "1" in map(str.strip, known.values()):
        return sheet, None  # A claim of 1 that lacks its time.
    return replace(sheet, rows=sheet.rows[1:]), sheet.rows[0]


def with_units(columns: list[Column], units: Units | None) -> list[Column]:
    """Honour a percent sign, and refuse any other unit that could scale a column."""
    if units is None:
        return columns
    place, cells = units
    return [_scaled(column, cell, place) for column, cell in zip(columns, cells, strict=True)]


def _scaled(column: Column, cell: str, place: str) -> Column:
    unit = _plain(cell)
    if column.role == "note" or _NONE.fullmatch(unit):
        return column
    if unit in ("%", "percent"):
        return replace(column, percent=True)
    if column.role in ("demand", "expected_performance"):
        return column
    if column.role in ("time", "parameter") and _TIME_OR_RATE.fullmatch(unit):
        return column
    if column.role in MARGINS and unit == (
        "relative" if column.role == "tolerance" else "absolute"
    ):
        return column
    raise ModelError(
        f"the unit {cell.strip()[:40]!r} is not converted. Give the values as the model takes "
        "them, and remove the unit.",
        f"{place}, {column.name}",
    )


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().casefold()
    return inside[1].strip() if (inside := _BRACKETED.fullmatch(text)) else text


def _is_unit(cell: str) -> bool:
    unit = _plain(cell)
    if _BRACKETED.fullmatch(cell.strip()):
        return not _is_number(unit)
    return unit != "1" and bool(_NONE.fullmatch(unit) or _TIME_OR_RATE.fullmatch(unit))


def _is_number(cell: str) -> bool:
    """A 1 is the unit of a pure number, beside a time that has a unit."""
    return cell.strip() != "1" and bool(re.match(r"\s*[-+.,]*\d|\s*(?i:nan|inf)", cell))
