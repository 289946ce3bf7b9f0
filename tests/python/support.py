"""What the cases share. cases.sh runs each in a process of its own, with a daemon of its own."""
import contextlib
import importlib
import os
import sys
import time

import shmheap

MIB = 1 << 20
HEAP_BYTES = 6 * MIB


def run(module, name):
    getattr(importlib.import_module(module), name)(shmheap.connect())


@contextlib.contextmanager
def raises(kind, part=""):
    caught = []
    try:
        yield caught
    except kind as error:
        assert part in str(error), f"{part!r} is not in {error!r}"
        caught.append(error)
    assert caught, f"no {kind.__name__} was raised"


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.002)


def stat(field):
    with os.popen("shmheapctl stats --json") as output:
        return int(output.read().partition(f'"{field}":')[2].split(",")[0].strip("} \n"))


def used_blocks():
    return stat("used_blocks")


def scribble(heap):
    """Overwrites all the memory that is free, which a dangling view would show."""
    blocks = []
    for size in (MIB, 1 << 16, 1000):
        with contextlib.suppress(MemoryError):
            while True:
                blocks.append(heap.array(size - 128, "uint8", 0xEE))


def is_asleep(task):
    """Whether a thread or a process waits on a futex that is shared, as only a channel's is."""
    with open(f"/proc/{task}/syscall") as file:
        return file.read().split()[2:3] == ["0x9"]  # FUTEX_WAIT_BITSET


def fork(body):
    pid = os.fork()
    if pid != 0:
        return pid
    try:
        body()
    except BaseException:
        sys.excepthook(*sys.exc_info())
        sys.stderr.flush()
        os._exit(1)
    os._exit(0)


def join(pid):
    assert os.waitpid(pid, 0)[1] == 0
