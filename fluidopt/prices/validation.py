"""Checks a price table against its published schema. It knows only the keywords that the schema uses."""

import math
from typing import Any

from fluidopt.errors import InputError
from fluidopt.text.wording import listed, shown

_TYPES = {dict: "object", list: "array", str: "string", int: "number", float: "number", bool: "boolean"}


def validate(data: Any, schema: dict[str, Any]) -> None:
    def check(value: Any, rule: dict[str, Any], place: str) -> None:
        def refuse(expected: str) -> InputError:
            return InputError(f"{place or 'the file'}: found {shown(value)}; expected {expected}")

        rule = schema["$defs"][rule["$ref"].rpartition("/")[2]] if "$ref" in rule else rule
        kind, allowed = _TYPES.get(type(value), "null"), rule.get("type", [])
        allowed = [allowed] if isinstance(allowed, str) else allowed
        if (allowed and kind not in allowed) or (type(value) is float and not math.isfinite(value)):
            raise refuse(listed(allowed, word="or"))
        if "enum" in rule and (value not in rule["enum"] or kind == "boolean"):
            raise refuse(listed(rule["enum"], word="or"))
        if kind == "number" and not rule.get("minimum", -1e308) <= value <= rule.get("maximum", 1e308):
            raise refuse(f"a number from {rule.get('minimum', '-inf')} to {rule.get('maximum', 'inf')}")
        if kind == "array":
            if not rule.get("minItems", 0) <= len(value) <= rule.get("maxItems", len(value)):
                raise refuse(f"{rule['minItems']} items")
            for k, item in enumerate(value if "items" in rule else ()):
                check(item, rule["items"], f"{place}[{k}]")
        if kind == "object":
            for key in (key for key in rule.get("required", ()) if key not in value):
                raise InputError(f"{place or 'the file'} lacks the key {key!r}")
            for key, item in value.items():
                if inner := rule.get("properties", {}).get(key, rule.get("additionalProperties")):
                    check(item, inner, f"{place}.{key}".lstrip("."))

    check(data, schema, "")
    for case in schema["allOf"]:
        if data["kind"] == case["if"]["properties"]["kind"]["const"]:
            check(data, case["then"], "")
