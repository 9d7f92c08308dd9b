"""All that differs between Linux, macOS and Windows. No other module asks which system it runs on."""

import glob
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NoReturn

from .errors import FedprogError

if sys.platform == "win32":
    import ctypes
    import msvcrt
else:
    import fcntl

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and the system libraries of macOS may crash in a process that was forked."""


def refuse_on_windows(what: str, remedy: str) -> None:
    """Raise FedprogError on Windows, saying that `what` does not run there."""
    if sys.platform == "win32":
        raise FedprogError(f"{what} does not run on Windows. {remedy}")


# The terminal


def prepare_output() -> None:
    """Write UTF-8 unless PYTHONIOENCODING asks for something else. On Windows, a pipe would get a legacy code page."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=None if os.getenv("PYTHONIOENCODING") else "utf-8", errors="backslashreplace")


def erase_line() -> str:
    """The text that clears a terminal's line from its start. The older console of Windows shows escapes as they are."""
    if sys.platform == "win32":
        return " " * (shutil.get_terminal_size().columns - 1) + "\r"
    return "\x1b[K"


def expand_wildcards(paths: Iterable[str]) -> list[str]:
    """Replace a pattern such as `site-*.csv` with the files that it matches, which the shells of Windows do not do."""
    if sys.platform != "win32":
        return list(paths)
    return [match for path in paths for match in sorted(glob.glob(path.replace("[", "[[]"))) or [path]]


# Files


def short_temporary_folder() -> str:
    """A folder for temporary files whose path leaves room for a socket's name, which has about 100 characters."""
    usual = tempfile.gettempdir()
    return usual if sys.platform == "win32" or len(usual) < 20 or not os.access("/tmp", os.W_OK) else "/tmp"


def home_variables(home: Path) -> dict[str, str]:
    """The environment in which `~` means this folder. Python reads HOME on Linux and macOS, USERPROFILE on Windows."""
    return {"HOME": str(home), "USERPROFILE": str(home)}


def is_open_to_others(path: Path) -> bool:
    """Whether a file's permission bits let other accounts in. On Windows those bits mean nothing."""
    return sys.platform != "win32" and bool(path.stat().st_mode & 0o077)


def replace_file(draft: Path, target: Path) -> None:
    """Rename a file over another. Windows refuses while a reader or a virus scanner has one open, so wait 2 s there."""
    for _ in range(40 if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(0.05)
    return os.replace(draft, target)


def try_lock(stream: IO[Any]) -> bool:
    """Lock an open, empty file until it is closed or this process ends. Returns False if it is locked already."""
    try:
        if sys.platform == "win32":
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


# This process


def cores() -> int:
    """How many processors this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def peak_memory() -> int:
    """The most bytes that this process has held on Linux, and 0 elsewhere. `getrusage` counts its parent's too."""
    try:
        return 1024 * int(Path("/proc/self/status").read_bytes().split(b"VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        return 0


def lower_priority() -> None:
    """Let other processes go first."""
    if sys.platform == "win32":
        _kernel32("SetPriorityClass", -1, subprocess.BELOW_NORMAL_PRIORITY_CLASS)  # -1 is this process
    else:
        os.nice(10)


def fork(work: Callable[[], object], *, collect_children: bool = True) -> Callable[[], bool]:
    """Do `work` in a copy of this process, where `CAN_FORK` allows. Returns a function that tells if it has ended.

    Without `collect_children`, the copy's own children vanish when they end, and it need not wait for them.
    """
    if sys.platform == "win32":
        raise OSError("Windows cannot fork")
    sys.stdout.flush()
    if pid := os.fork():
        return lambda: bool(os.waitpid(pid, os.WNOHANG)[0])
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL if collect_children else signal.SIG_IGN)
        work()
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


# Trees of processes: a session on Linux and macOS, and a job object on Windows


@contextmanager
def process_tree(command: Sequence[str], **popen: Any) -> Iterator["subprocess.Popen[Any]"]:
    """Run a command that Ctrl-C does not reach, and end it and all that it has started with the block."""
    if sys.platform == "win32":
        suspended = 0x4  # so that it starts nothing before it is in the job
        with subprocess.Popen(command, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP | suspended, **popen) as child:
            try:
                with _job(int(child._handle)):
                    yield child
            finally:
                child.kill()
    else:
        with subprocess.Popen(command, start_new_session=True, **popen) as child:
            try:
                yield child
            finally:
                _end_session(child.pid)


def end_own_tree() -> NoReturn:
    """End the `process_tree` that this process is part of. On Windows, the rest ends with the parent's block."""
    if sys.platform != "win32":
        _end_session(os.getsid(0))
    os._exit(1)


def end_with_parent(clean_up: Callable[[], object] = lambda: None) -> None:
    """End this `process_tree` when its parent is killed. Standard input must be a pipe from that parent.

    On Windows the job object sees to that, without the `clean_up`. A thread that waited for input would there block
    the loading of libraries.
    """

    def watch() -> None:
        os.read(0, 1)
        clean_up()
        end_own_tree()

    if sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


if sys.platform == "win32":

    @contextmanager
    def _job(process: int) -> Iterator[None]:
        """Resume a process within a job, all of whose processes Windows kills when the block or this process ends."""
        job = _kernel32("CreateJobObjectW", 0, 0)
        try:
            # This is a JOBOBJECT_EXTENDED_LIMIT_INFORMATION (class 9) with JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE.
            limits = (ctypes.c_uint32 * 36)(0, 0, 0, 0, 0x2000)
            _kernel32("SetInformationJobObject", job, 9, ctypes.addressof(limits), ctypes.sizeof(limits))
            _kernel32("AssignProcessToJobObject", job, process)
            ctypes.WinDLL("ntdll").NtResumeProcess(ctypes.c_void_p(process))
            yield
        finally:
            _kernel32("CloseHandle", job)

    def _kernel32(name: str, *arguments: int) -> int:
        """Call a function of 64-bit Windows that gives 0 when it fails. Handles have 32 significant bits."""
        if result := getattr(ctypes.WinDLL("kernel32", use_last_error=True), name)(*map(ctypes.c_void_p, arguments)):
            return int(result)
        raise ctypes.WinError(ctypes.get_last_error())

else:

    def _end_session(leader: int) -> None:
        """Ray puts some processes in groups of their own, so each member of the session is looked for."""
        for _ in range(100):
            others = [pid for pid in _session_members(leader) if pid != os.getpid()]
            for pid in others:
                with suppress(OSError):
                    os.kill(pid, signal.SIGKILL)
            if not others:
                break
            time.sleep(0.02)
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)

    def _session_members(leader: int) -> Iterator[int]:
        for pid in _living_processes():
            with suppress(OSError):
                if os.getsid(pid) == leader:
                    yield pid

    def _living_processes() -> Iterator[int]:
        """Linux lists them in /proc, and may lack `ps`. macOS has only `ps`."""
        if sys.platform == "linux":
            for stat in Path("/proc").glob("[0-9]*/stat"):
                with suppress(OSError):
                    if not stat.read_bytes().rpartition(b")")[2].startswith(b" Z"):
                        yield int(stat.parent.name)
        else:
            with suppress(OSError):
                listed = subprocess.run(["/bin/ps", "-A", "-o", "pid=", "-o", "stat="], capture_output=True).stdout
                yield from (int(line.split()[0]) for line in listed.splitlines() if b"Z" not in line)
