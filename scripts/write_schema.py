"""Write the JSON schema of result files from the result types: python scripts/write_schema.py"""

import dataclasses
import json
import typing
from collections.abc import Mapping
from pathlib import Path

from pclimits._output.files.json_file import KINDS
from pclimits._results.document import field_types

SIMPLE = {str: "string", int: "integer", bool: "boolean", type(None): "null"}


def describe(kind, definitions):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is float:
        return {"type": ["number", "null"]}
    if kind in SIMPLE:
        return {"type": SIMPLE[kind]}
    if origin is typing.Literal:
        return {"enum": list(arguments)}
    if origin is tuple:
        size = {} if ... in arguments else dict.fromkeys(("minItems", "maxItems"), len(arguments))
        return {"type": "array", "items": describe(arguments[0], definitions), **size}
    if origin is Mapping:
        return {"type": "object", "additionalProperties": describe(arguments[1], definitions)}
    if set(arguments) == {float, type(None)}:
        return describe(float, definitions)
    if arguments:
        return {"anyOf": [describe(option, definitions) for option in arguments]}
    tags = {name: {"const": getattr(kind, name)} for name in ("format", "version") if kind in KINDS}
    members = {name: describe(hint, definitions) for name, hint in field_types(kind).items()}
    always = [field.name for field in dataclasses.fields(kind) if field.default is not None]
    definitions[kind.__name__] = {
        "description": kind.__doc__.splitlines()[0],
        "type": "object",
        "properties": tags | members,
        "required": [*tags, *always],
    }
    return {"$ref": f"#/$defs/{kind.__name__}"}


def schema():
    definitions = {}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A pclimits result",
        "oneOf": [describe(kind, definitions) for kind in KINDS],
        "$defs": definitions,
    }


if __name__ == "__main__":
    target = Path(__file__).parent.parent / "src/pclimits/result.schema.json"
    target.write_text(json.dumps(schema(), indent=1) + "\n")
