"""Reading a small text input whole."""

from pathlib import Path

from pclimits._errors import InputError


def read_bytes(path: Path, ceiling: int, kind: str) -> bytes:
    """The contents of `path`, unless it is empty or longer than `ceiling` bytes."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(ceiling + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the name and the permissions."
        ) from None
    if len(raw) > ceiling:
        raise InputError(
            f"{path}: larger than {ceiling // 2**20} MiB, the limit for {kind}. "
            "Check that this is the right file."
        )
    if not raw.strip():
        raise InputError(f"{path}: the file is empty. Save or copy it again.")
    return raw
