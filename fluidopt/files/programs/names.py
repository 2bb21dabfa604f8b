"""Names for an exported file, which people can read and every solver accepts."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyomo.core.base.component import ComponentData

# CBC takes no more.
LONGEST = 100
_KEYWORDS = (
    r"free|end|st\.?|s\.t\.?|subject|such|bounds?|bin|binary|binaries|gen|generals?|int|integers?|semis?|sos[12]?"
    r"|(min|max)(imi[sz]e|imum)?|inf|infinity|nan"
)
# For each format: a character that no name may hold, and how no name may start.
_FORBIDDEN = {
    ".lp": (r"""[^A-Za-z0-9_!"#$%&(),.?@`'{}~]""", rf"[0-9.(),]|({_KEYWORDS})$"),
    ".mps": (r"[^!-~]", r"[$'+-]|(name|objsense|objname|qsection|qcmatrix|csection)$"),
}
# Some readers take `e1` or `inflow` for part of a number.
_LIKE_A_NUMBER = re.compile(r"(?i)e\d|e$|inf|nan")


class Aliases(dict[str, str]):
    """The formats take ASCII alone, so a label that is mostly not gets an alias."""

    def plain(self, label: object) -> str:
        letters = "".join(c for c in unicodedata.normalize("NFKD", str(label)) if not unicodedata.combining(c))
        if 3 * sum(not c.isascii() for c in letters) > len(letters):
            return self.setdefault(str(label), f"label{len(self) + 1}")
        return letters

    def of_component(self, component: "ComponentData") -> str:
        """Pyomo's `flow['New York', 'Seattle']` becomes `flow(New_York,Seattle)`."""
        index = component.index()
        labels = () if index is None else index if isinstance(index, tuple) else (index,)
        parts = (self.plain(label) for label in (component.parent_component().name, *labels))
        name, *indices = (re.sub(r"[^A-Za-z0-9_]", "_", part) for part in parts)
        name = "_" + name if _LIKE_A_NUMBER.match(name) else name
        return f"{name}({','.join(indices)})" if indices else name


class Names:
    """The names of a file's rows, or of its columns. One that is legal stays as it is; clashes get a number."""

    def __init__(self, wanted: Iterable[str], suffix: str, aliases: Aliases) -> None:
        self._character, self._start = (re.compile(rule, re.IGNORECASE | re.ASCII) for rule in _FORBIDDEN[suffix])
        self._aliases = aliases
        self._clashes: dict[str, int] = {}
        pairs = [(name, self._legal(name)) for name in wanted]
        self._taken = {name for name, legal in pairs if name == legal}
        unclaimed = set(self._taken)
        self.given: list[str] = []
        for name, _ in pairs:
            self.given.append(name if name in unclaimed else self.new(name))
            unclaimed.discard(name)

    def _legal(self, name: str) -> str:
        if self._character.search(name):
            name = self._character.sub("_", self._aliases.plain(name).replace("[", "(").replace("]", ")"))
        return ("_" + name if not name or self._start.match(name) else name)[:LONGEST]

    def new(self, wanted: str) -> str:
        name = stem = self._legal(wanted)
        while name in self._taken:
            self._clashes[stem] = self._clashes.get(stem, 1) + 1
            number = f"#{self._clashes[stem]}"
            name = stem[: LONGEST - len(number)] + number
        self._taken.add(name)
        return name
