"""Global settings that we change only in our own processes: the command's, and its workers'."""

import atexit
import gc

_claimed = False


def claim_process() -> None:
    global _claimed
    _claimed = True
    # Imports and workspaces make millions of objects and few cycles, yet each is scanned often.
    gc.set_threshold(200_000, 10, 10)
    atexit.register(gc.freeze)


def process_is_ours() -> bool:
    return _claimed
