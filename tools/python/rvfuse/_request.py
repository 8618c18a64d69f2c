"""Arguments as the native module takes them."""

import json
import operator
import os
import warnings
from collections.abc import Iterable
from typing import Any

Row = dict[str, Any]
Name = str | os.PathLike[str]
Names = Name | Iterable[Name]
Setting = bool | int | str | list[Any]


def names(given: Names) -> list[str]:
    listed = [given] if isinstance(given, (str, os.PathLike)) else given
    return [os.fspath(name) for name in listed]


def encode(value: object) -> str:
    """JSON, which for a setting is TOML too. NumPy's integers count as integers."""

    def plain(other: Any) -> str | int:
        return os.fspath(other) if isinstance(other, os.PathLike) else operator.index(other)

    return json.dumps(value, default=plain)


def warn(messages: Iterable[str], depth: int) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=depth + 2)
