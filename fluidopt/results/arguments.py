"""What the methods of answers take."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

# A number for each label: by name in a mapping or a pandas `Series`, or else in the model's order.
# The keys of a mapping are invariant, so only `Any` admits both `dict[str, ...]` and `dict[int, ...]`.
Numbers: TypeAlias = Mapping[Any, object] | Sequence[object] | ArrayLike
# The name of a rule, states from first to last, or an index for each state.
Order: TypeAlias = str | Iterable[object]
