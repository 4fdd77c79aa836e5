"""YAML and TOML text to plain data."""

import re
import tomllib
from pathlib import Path
from typing import Any

import yaml

from pclimits._errors import InputError
from pclimits._input.size_limits import CONFIG_BYTES, CONFIG_VALUES, NESTING
from pclimits._input.sources.textfile import read_bytes
from pclimits._support.text import decode


def read_config(path: Path) -> Any:
    text = decode(read_bytes(path, CONFIG_BYTES), str(path))
    try:
        if path.suffix.lower() == ".toml":
            return tomllib.loads(re.sub(r"\r\n?", "\n", text))
        root = yaml.compose(text, Loader=yaml.SafeLoader)
        return None if root is None else _ScalarsAsText(path).of(root, 0)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        _refuse_hard_space(text, path)
        raise InputError(
            f"{path}, line {line}: this is not valid YAML ({error.problem}). Indent with spaces, "
            "and put quotes around text that starts with {, *, ! or [."
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        _refuse_hard_space(text, path)
        kind = "TOML" if path.suffix.lower() == ".toml" else "YAML"
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: this is not valid {kind} ({cause}). Correct it.") from None
    except RecursionError:
        raise _too_deep(path) from None


def _refuse_hard_space(text: str, path: Path) -> None:
    """Text pasted from a web page has these, and no editor shows them."""
    before, found, _ = text.partition("\N{NO-BREAK SPACE}")
    if found:
        line = before.count("\n") + 1
        raise InputError(f"{path}, line {line}: this has a no-break space. Type a plain one.")


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: nested more than {NESTING} deep. Is this a config?")


class _ScalarsAsText:
    """Keeps every scalar as text, for the schema to read.

    YAML's own guesses would turn the sample `no` into False, `500_100` into 500100 and `010`
    into 8. It would also drop the first of two equal keys.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0

    def of(self, node: yaml.Node, depth: int) -> Any:
        self._count += 1
        if depth > NESTING:
            raise _too_deep(self._path)
        CONFIG_VALUES.check(self._count, str(self._path))
        if not re.fullmatch(r"tag:yaml\.org,2002:\w+", node.tag):
            raise self._refusal(
                node, f"the tag {node.tag} is not read. Put quotes around this text."
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.of(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        return None if node.tag.endswith(":null") and not node.value else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._refusal(
                    key, "a key must be a word. Put quotes around text with braces."
                )
            if key.value in own:
                raise self._refusal(key, f"the key {key.value!r} is given twice. Keep one.")
            own[key.value] = self.of(value, depth + 1)
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self._refusal(node, "<< takes a mapping. Give it the alias of one.")
            own = {**base, **own}
        return own

    def _refusal(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self._path}, line {node.start_mark.line + 1}: {message}")
