"""From names with wildcards to the files and objects that exist."""

import re

from pclimits._errors import InputError
from pclimits._input.formats.config.source import Source
from pclimits._input.formats.config.store import Store, as_regex, fits, has_wildcard
from pclimits._input.toolkit.root_files import normal_name
from pclimits._support.suggest import choices_hint

# A file, and a histogram or tree in it.
Location = tuple[str, str]


def locate(source: Source, store: Store) -> list[Location]:
    """Everything that `source` adds up. Each of its names must be in each of its files."""
    found: list[Location] = []
    for pattern in source.files or ("",):
        if not store.files(pattern):
            beside = store.files(re.sub(r"[^/]*$", "*.root", pattern, count=1))
            raise InputError(
                f"there is no file {store.path(pattern)}. Paths start from the folder of the "
                f"config. {choices_hint(pattern, beside)}"
            )
        for file in store.files(pattern):
            for name in map(normal_name, source.objects):
                found.extend((file, match) for match in _objects(file, name, source, store))
    if len({(store.identity(file), name) for file, name in found}) < len(found):
        raise InputError("its names or patterns overlap, so something would be counted twice.")
    return found


def _objects(file: str, pattern: str, source: Source, store: Store) -> list[str]:
    if not has_wildcard(pattern):
        return [pattern]  # reading it says what is wrong, if anything is
    names = store.names(file, trees=bool(source.trees))
    if found := names.matching(pattern):
        return found
    raise InputError(
        f"nothing in {store.path(file)} fits {pattern!r}. {choices_hint(pattern, names.all)}"
    )


def existing(source: Source, store: Store) -> list[Location]:
    """Like `locate`, but what is missing is left out."""
    return [
        (file, name)
        for pattern in source.files or ("",)
        for file in store.files(pattern)
        for wanted in source.objects
        for name in store.names(file, trees=bool(source.trees)).matching(normal_name(wanted))
    ]


def discover(source: Source, key: str, pattern: str, store: Store) -> dict[str, list[Location]]:
    """The values of the placeholder `key` that fit `pattern`, and what each of them names."""
    mark = f"{{{key}}}"
    in_files = [name for name in source.files if mark in name]
    templates = in_files or [normal_name(name) for name in source.objects if mark in name]
    if not templates:
        raise InputError(
            f"a name with wildcards needs {mark} in `file`, `histogram` or `tree`, to show where "
            "to look for it."
        )
    found: dict[str, list[Location]] = {}
    for template in templates:
        head, *rest = map(as_regex, template.split(mark))
        regex = re.compile(f"{head}(?P<value>{as_regex(pattern)}){'(?P=value)'.join(rest)}")
        wild = source.filled(**{key: pattern})
        if in_files:
            candidates = [
                (file, (file, "")) for file in store.files(template.replace(mark, pattern))
            ]
        else:
            candidates = [(location[1], location) for location in existing(wild, store)]
        for text, location in candidates:
            if (match := regex.fullmatch(text)) and match["value"]:
                found.setdefault(match["value"], []).append(location)
    return found


def selects(patterns: tuple[str, ...], name: str) -> bool:
    """No patterns select everything."""
    return not patterns or any(fits(name, pattern) for pattern in patterns)
