"""Tables with fixed keys (an activity, a file reference, a set of options), checked by pydantic."""

import re
from collections.abc import Mapping
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fluidopt.errors import InputError
from fluidopt.text.wording import listed, shown, unknown

_WHOLE = re.compile(r"[0-9]{1,3}[eE]\+?(1[0-2]|[0-9])")
_WORDS = {
    "Input should be": "expected",
    "greater than or equal to": "at least",
    "less than or equal to": "at most",
    "greater than": "more than",
    "a valid integer": "a whole number",
    "a valid boolean": "true or false",
    "a valid string": "text",
    "a valid": "a",
}


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=())


AnyRecord = TypeVar("AnyRecord", bound=Record)


def read_record(shape: type[AnyRecord], data: object, place: str, noun: str = "key") -> AnyRecord:
    keys = list(shape.model_fields)
    if not isinstance(data, Mapping):
        raise InputError(f"{place}: found {shown(data)}; expected a table with {listed(keys)}")
    for key in data:
        if key not in keys:
            raise InputError(f"{place}: {unknown(noun, key, keys)}")
    try:
        return shape.model_validate(dict(data))
    except ValidationError as error:
        fault = error.errors()[0]
        key = fault["loc"][0]
        if fault["type"] == "missing":
            raise InputError(f"{place}: the {noun} {shown(key)} is missing") from None
        if fault["type"] == "int_parsing" and _WHOLE.fullmatch(str(data[key])):
            return read_record(shape, {**data, key: int(float(data[key]))}, place, noun)
        expected = fault["msg"].partition(", unable")[0]
        for theirs, ours in _WORDS.items():
            expected = expected.replace(theirs, ours)
        if fault["type"] == "less_than_equal" and shape.model_fields[str(key)].annotation in (int, int | None):
            expected += ", which is the limit"
        raise InputError(f"{place}.{key}: found {shown(fault['input'])}; {expected}") from None


def read_options(shape: type[AnyRecord], options: Mapping[str, object]) -> AnyRecord:
    """The options of an analysis, which the command line gives as text."""
    return read_record(shape, options, "options", "option")
