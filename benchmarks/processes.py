"""Timed processes of one thread, the peers' environments, and stored measurements.

Needs Linux. Run as a script, it is the stopwatch around one command.
"""

import json
import os
import platform
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
PEERS = HERE / ".peers"
SHARED_PINS = "numpy==2.4.6 pandas==3.1.2 scipy==1.17.1"
PINS = {
    "pypsa": f"pypsa==1.4.0 linopy==0.10.1 highspy==1.16.1 xarray==2026.9.0 {SHARED_PINS}",
    "prescient": f"gridx-prescient==2.2.3 gridx-egret==0.6.2 pyomo==6.11.0 {SHARED_PINS}",
    "egret": f"gridx-egret==0.6.2 pyomo==6.11.0 highspy==1.16.1 {SHARED_PINS}",
}
THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"


def hardware():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"{os.cpu_count()} cores, {processor[1] if processor else platform.machine()}, "
        f"{memory:.0f} GB, Python {platform.python_version()}"
    )


def peer_command(peer):
    """The command that runs a peer's script, after installing whatever is missing."""
    python, stamp = PEERS / peer / "bin" / "python", PEERS / peer / "pins.txt"
    if peer == "prescient" and not shutil.which("cbc"):
        if os.geteuid() or not shutil.which("apt-get"):
            raise RuntimeError("Prescient needs CBC: sudo apt-get install coinor-cbc")
        _install("apt-get", "update")
        _install("apt-get", "install", "--yes", "coinor-cbc")
    if not stamp.exists() or stamp.read_text() != PINS[peer]:
        _install(sys.executable, "-m", "venv", PEERS / peer)
        _install(python, "-m", "pip", "install", "--quiet", *PINS[peer].split())
        stamp.write_text(PINS[peer])
    return [python, HERE / f"peer_{peer}.py"]


def _install(*command):
    print(*command, file=sys.stderr)
    if subprocess.run(command, stdout=sys.stderr).returncode:
        raise RuntimeError("a peer could not be installed")


def timed(name, command, allowed=(0,)):
    """Seconds, CPU seconds and peak GB of a process, run in an empty folder with an empty cache."""
    log = result_file(name, ".log")
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | dict.fromkeys(THREADS, "1") | {"XDG_CACHE_HOME": empty}
        variables.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package is compiled once.
        watch = [sys.executable, HERE / "processes.py", log, *map(str, command)]
        usage = json.loads(subprocess.check_output(watch, cwd=empty, env=variables))
    if (status := usage.pop("status")) not in allowed:
        raise RuntimeError(f"{name} ended with status {status}; see {log}")
    return usage


def result_file(name, suffix=".json"):
    (PEERS / "results").mkdir(parents=True, exist_ok=True)
    return PEERS / "results" / f"{name}{suffix}"


def store(name, measurement):
    measurement = measurement | {"hardware": hardware(), "date": time.strftime("%Y-%m-%d %H:%M")}
    result_file(name).write_text(json.dumps(measurement, indent=1))
    return measurement


def stored(name):
    """The last measurement of this name, if it was made on such a machine."""
    if not result_file(name).exists():
        return None
    measurement = json.loads(result_file(name).read_text())
    return measurement if measurement["hardware"] == hardware() else None


def _stopwatch(log, *command):
    """A small process of its own, because a child's peak memory starts from its parent's."""
    with Path(log).open("w") as output:
        began = time.perf_counter()
        status = subprocess.run(command, stdout=output, stderr=output).returncode
        seconds = time.perf_counter() - began
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    usage = {"cpu_seconds": used.ru_utime + used.ru_stime, "peak_gb": used.ru_maxrss * 1024 / 1e9}
    print(json.dumps({"status": status, "seconds": seconds} | usage))


if __name__ == "__main__":
    _stopwatch(*sys.argv[1:])
