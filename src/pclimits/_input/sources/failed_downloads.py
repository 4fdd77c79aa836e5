"""What a failed download or checkout leaves in the place of a file."""

import re

from pclimits._errors import InputError

_HTML = re.compile(
    r"(?>(<\?xml.*?>|<!--.*?-->)\s*)*<(!doctype\s+html|html|head|body)\b", re.IGNORECASE | re.DOTALL
)


def refuse_failed_download(start: str, name: str) -> None:
    """`start` is the beginning of the file, as `jsonfile.opening` gives it."""
    if _HTML.match(start):
        raise InputError(
            f"{name}: this is an HTML page, most likely a web page that a failed download "
            "saved. Download the file itself; for HEPData, give its DOI to pclimits fetch."
        )
    if start.startswith("version https://git"):
        raise InputError(f"{name}: this is a Git LFS pointer, not the file. Run git lfs pull.")
