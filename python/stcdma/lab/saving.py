"""A result as a PNG, a CSV and a JSON file."""

import csv
import dataclasses
import io
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import StcdmaError
from .plots import picture
from .results import Result

FORMAT_VERSION = 1
SUFFIXES = (".png", ".csv", ".json")


def plain(value: Any) -> Any:
    """As strict JSON values: NaN becomes null, and infinities the strings "inf" and "-inf"."""
    if dataclasses.is_dataclass(value) and not callable(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__qualname__", None) or str(value)


def result_paths(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}{suffix}" for suffix in SUFFIXES]


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StcdmaError(f"cannot make {folder}: {error.strerror}; choose another") from None
    if not os.access(folder, os.W_OK):
        raise StcdmaError(f"cannot write in {folder}; choose another folder")


def render(name: str, title: str, result: Result, about: Mapping[str, Any]) -> list[bytes]:
    """The contents of `result_paths`. `about` holds what it takes to repeat the run."""
    header = {"format": FORMAT_VERSION, "version": __version__, "name": name, "title": title}
    record = json.dumps(header | plain(about) | plain(result), allow_nan=False) + "\n"
    return [picture(title, result.panels), _table(result).encode(), record.encode()]


def _cell(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula.
    is_formula = isinstance(value, str) and value[:1] in "=+-@" and value != "-inf"
    return f"'{value}" if is_formula and value else value


def _table(result: Result) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["panel", "curve", "x_label", "x", "y_label", "y", "low", "high"])
    for panel in plain(result.panels):
        for curve in panel["curves"]:
            limits = [curve[side] or [None] * len(panel["x"]) for side in ("low", "high")]
            for x, *values in zip(panel["x"], curve["y"], *limits, strict=True):
                row = [panel["title"], curve["label"], panel["x_label"], x, panel["y_label"]]
                writer.writerow(map(_cell, row + values))
    return text.getvalue()
