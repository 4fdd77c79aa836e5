"""Running contenders in processes of their own, on one core, and printing tables."""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(
    (f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "RAYON")), "1"
)
ENVIRONMENT = {**os.environ, **ONE_THREAD, "JAX_PLATFORMS": "cpu"}
CORES = sorted(os.sched_getaffinity(0))


def start(command, cores=1, **options):
    return subprocess.Popen(
        [str(word) for word in command],
        env=ENVIRONMENT,
        preexec_fn=lambda: os.sched_setaffinity(0, CORES[-cores:]),
        text=True,
        **options,
    )


def whole_process(command, cores=1):
    """Seconds, and the peak memory in MB of the process or any child that it waited for."""
    started = time.perf_counter()
    process = start(command, cores, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"Failed: {' '.join(map(str, command))}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def contender_command(name, workspace, reference, jobs):
    return [
        sys.executable,
        HERE / f"contenders/with_{name}.py",
        workspace,
        json.dumps(reference),
        *jobs,
    ]


class Contender:
    """Runs jobs in order. One that passes `cap` seconds is stopped, and so are those after it."""

    def __init__(self, name, workspace, reference, jobs, cap):
        self._cap, self._lines = cap, queue.SimpleQueue()
        command = contender_command(name, workspace, reference, jobs)
        self._process = start(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        for line in self._process.stdout:
            if line.startswith(("START", "RESULT")):
                self._lines.put(line.split(maxsplit=1))
        self._lines.put(("END", ""))

    def __iter__(self):
        job, starts = "set-up", 0
        try:
            while True:
                try:
                    kind, text = self._lines.get(timeout=self._cap)
                except queue.Empty:
                    # A job announces itself twice: before its warm-up, and when the clock starts.
                    yield {
                        "job": job if starts == 2 else "set-up",
                        "seconds": self._cap,
                        "capped": True,
                    }
                    return
                if kind == "END":
                    if self._process.wait():
                        yield {"job": job, "failed": True}
                    return
                if kind == "START":
                    job, starts = text.strip(), starts + 1
                else:
                    starts = 0
                    yield json.loads(text)
        finally:
            self._process.kill()
            self._process.wait()


def duration(seconds):
    unit, factor = next(
        pair for pair in (("s", 1), ("ms", 1e3), ("µs", 1e6)) if seconds * pair[1] >= 1
    )
    return f"{float(f'{seconds * factor:.3g}'):g} {unit}"


def ratio(value):
    return f"{float(f'{value:.2g}'):,.0f}×" if value >= 100 else f"{value:.3g}×"


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)
