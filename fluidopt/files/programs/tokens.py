"""The words, numbers and signs of an LP file, each of which knows its line."""

import re
from bisect import bisect_right
from collections.abc import Sequence

COMPARISONS = {"<=": "<=", "=<": "<=", "<": "<=", ">=": ">=", "=>": ">=", ">": ">=", "=": "=", "==": "="}
SIGNS = ("+", "-")
# After the last token.
END = ""

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# A typeset sign of arithmetic, such as a long minus, must not pass for part of a name.
_TYPESET = "\u00b7\u00d7\u2013\u2014\u2212\u2264\u2265"
_LETTER = rf"[^\s+\-*^<>=:\[\]{_TYPESET}]"
# An index may hold signs, as in Gurobi's flow[north-east,2].
_INDEX = r"\[[^\s\[\]]*\]|\([^\s()<>=:]*\)"
_TOKEN = re.compile(rf"{_NUMBER}|{_LETTER}(?:{_INDEX}|{_LETTER})*+|[<>=]=|=[<>]|->|\S")
# The format forbids a leading full stop, but HiGHS and Gurobi write one.
_NAME_START = re.compile(rf"(?![0-9.(),/;]){_LETTER}|\.[^\W\d]|\.\.+\w")
_NUMBER_START = re.compile(r"\.?[0-9]")


def is_name(token: str) -> bool:
    return _NAME_START.match(token) is not None and token[-1] != ";"


def is_number(token: str) -> bool:
    return _NUMBER_START.match(token) is not None


def is_infinity(token: str) -> bool:
    return token.lower() in ("inf", "infinity")


class Tokens:
    def __init__(self, lines: Sequence[str]) -> None:
        self.all: list[str] = []
        # How many tokens there are up to the end of each line.
        self._counts: list[int] = []
        for line in lines:
            self.all += _TOKEN.findall(line.partition("\\")[0])
            self._counts.append(len(self.all))
        self.position = 0

    def peek(self, ahead: int = 0) -> str:
        position = self.position + ahead
        return self.all[position] if position < len(self.all) else END

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def skip(self, *expected: str) -> bool:
        found = self.peek() in expected
        self.position += found
        return found

    def line(self, ahead: int = 0) -> int:
        return min(bisect_right(self._counts, self.position + ahead) + 1, len(self._counts))

    def starts_line(self, ahead: int = 0) -> bool:
        return self.peek(ahead) == END or self.line(ahead) != self.line(ahead - 1)
