"""Heaps, blocks and names, and the lifetime of views."""
import copy
import errno
import os
import sys

import shmheap
from support import HEAP_BYTES, MIB, fork, join, raises, scribble, stat, used_blocks


def test_a_block_is_a_buffer_that_goes_with_its_object(heap):
    block = heap.alloc(1000)
    assert bytes(block) == bytes(1000) and len(block) == block.nbytes == 1000
    block[:5] = b"hello"
    memoryview(block)[5] = 33
    assert block[:6] == b"hello!" and block[5] == 33 and repr(block).endswith("1000 bytes>")
    with open("file", "wb") as file:
        file.write(block)
    with open("file", "rb") as file, heap.alloc(6) as start:
        assert file.readinto(start) == 6 and bytes(start) == b"hello!"
    assert start.freed and bytes(heap.alloc(0)) == b"" and used_blocks() == 1
    for twin in (block.copy(), copy.copy(block), copy.deepcopy(block)):
        twin[0] = 0
        assert block[0] == ord("h") and twin[1:] == block[1:]
    del block, twin
    assert used_blocks() == 0 and "numpy" not in sys.modules


def test_a_freed_block_refuses_every_use(heap):
    block = heap.array(4)
    block.free()
    block.free()
    for use in (
        memoryview, len, shmheap.Block.share, shmheap.Block.copy, heap.channel("c").send,
        lambda b: b.fill(1), lambda b: b.resize(1), lambda b: b[0], lambda b: b.shape,
        lambda b: b.dtype, lambda b: b.nbytes, lambda b: heap.names.update(name=b),
    ):
        with raises(ValueError, "freed"):
            use(block)
    with raises(TypeError):
        shmheap.Array()


def test_a_view_keeps_its_memory_after_free_send_and_close(heap):
    other = shmheap.connect()
    for let_go in (shmheap.Block.free, other.channel("c").send, lambda _: other.close()):
        block = other.copy(b"x" * 1000)
        view = memoryview(block)[500:]
        let_go(block)
        if heap.channel("c").stats().depth:
            heap.channel("c").recv().free()
        scribble(heap)
        assert block.freed and view == b"x" * 500 and used_blocks() == 1
        view.release()
        assert used_blocks() == 0
    assert stat("clients") == 1


def test_numpy_views_keep_their_memory_however_they_were_made(heap):
    import numpy

    for make in (
        numpy.asarray,
        lambda block: numpy.frombuffer(block, "uint8"),
        lambda block: numpy.ndarray(1000, "uint8", block),
        lambda block: numpy.ndarray(1000, "uint8", memoryview(block)),
    ):
        with shmheap.connect() as other:
            block = other.copy(b"x" * 1000)
            view = make(block)[500:]
            with raises(BufferError, "views"):
                block.resize(MIB)
        with raises(ValueError, "freed"):
            numpy.asarray(block)
        del block
        scribble(heap)
        assert view.tobytes() == b"x" * 500
        del view
    assert used_blocks() == 0 and stat("clients") == 1


def test_an_argument_that_frees_the_block_does_no_harm(heap):
    class Saboteur:
        def __index__(self):
            heap.close()
            return 7

    block = heap.alloc(MIB)
    with raises(ValueError, "freed"):
        block.resize(Saboteur())
    heap = shmheap.connect()
    heap.alloc(MIB).fill(Saboteur())
    assert heap.closed and stat("clients") == 0


def test_closing_a_heap_closes_what_came_from_it(heap):
    block, channel, names = heap.alloc(10), heap.channel("c"), heap.names
    heap.close()
    heap.close()
    assert block.freed and channel.closed and stat("clients") == 0
    for use in (lambda: heap.alloc(1), channel.recv, names.clear):
        with raises(ValueError, "closed"):
            use()


def test_failures_are_the_natural_exceptions(heap):
    with raises(ConnectionRefusedError, "no daemon"):
        shmheap.connect(socket="absent")
    with raises(FileNotFoundError, "missing"):
        shmheap.connect("missing")
    with raises(ValueError, "timeout"):
        shmheap.connect(timeout=float("nan"))
    with raises(MemoryError, "larger than the whole heap"):
        heap.alloc(2 * HEAP_BYTES)
    with raises(MemoryError, "quota"):
        shmheap.connect("other").alloc(2 * MIB)
    with raises(ValueError, "negative"):
        heap.alloc(-1)
    with raises(OverflowError):
        heap.alloc(1 << 70)
    for size in (1.5, "1", (1, 2)):
        with raises(TypeError):
            heap.alloc(size)


def test_a_ref_leads_to_the_block_while_it_lives(heap):
    block = heap.array((2, 3), "int16", 7)
    ref = block.share()
    with shmheap.connect() as other:
        found = other.acquire(ref)
        found[1, 2] = 9
        assert (found.shape, found.dtype, block[1, 2]) == ((2, 3), "int16", 9)
    block.free()
    with raises(LookupError, "gone"):
        heap.acquire(ref)
    with raises(OverflowError):
        heap.acquire(-1)


def test_names_are_a_mapping(heap):
    names, block = heap.names, heap.copy(b"one")
    names["a"] = block
    names.update({"b": b"two", "caf\xe9 \udcff": bytearray()})
    block[0] = ord("O")
    assert {name: bytes(value) for name, value in names.items()} == {
        "a": b"One", "b": b"two", "caf\xe9 \udcff": b""
    }
    assert os.popen("shmheapctl get a").read() == "One"
    assert len(names) == 3 and "a" in names and "z" not in names and 5 not in names
    assert names.get("z") is None and bytes(names.pop("b")) == b"two"
    for name in ("b", "", "a\0b", "x" * 256):
        assert name not in names
        with raises(KeyError):
            names[name]
        with raises(KeyError):
            del names[name]
    for name in ("", "a\0b", "x" * 256):
        with raises(ValueError, "1 to 255 bytes"):
            names[name] = block
    with raises(TypeError):
        names["text"] = "not a buffer"
    names.clear()
    assert not names and used_blocks() == 1


def test_a_block_passes_between_connections_but_not_between_heaps(heap):
    block = shmheap.connect().alloc(1)
    heap.names["a"] = block
    block[0] = 5
    assert heap.names.pop("a")[0] == 5
    with raises(ValueError, "another heap"):
        shmheap.connect("other").names["a"] = block
    block.free()
    assert used_blocks() == 0


def test_a_read_only_heap_gives_read_only_views(heap):
    heap.names["a"] = heap.array(3, "int8", 1)
    reader = shmheap.connect(read_only=True)
    array = reader.names["a"]
    assert reader.read_only and not heap.read_only and "b" not in reader.names
    assert memoryview(array).readonly and memoryview(array).tolist() == [1, 1, 1]
    for write in (lambda: array.fill(0), lambda: array.__setitem__(0, 0)):
        with raises(TypeError, "read-only"):
            write()
    for write in (lambda: reader.alloc(1), lambda: array.resize(9), reader.names.clear):
        with raises(PermissionError) as caught:
            write()
        assert caught[0].errno == errno.EROFS
    join(fork(lambda: array[0]))
    os.rename("socket", "hidden")
    with raises(OSError, "no daemon"):
        reader.names["a"]
    os.rename("hidden", "socket")


def test_a_private_heap_needs_no_daemon(_):
    import pickle

    os.environ["SHMHEAP_SOCKET"] = "absent"
    with shmheap.private(MIB) as heap:
        heap.names["a"] = array = heap.array((2, 2), "float32", 1.5)
        join(fork(lambda: array.fill(0)))
        heap.channel("c").send(array)
        assert heap.channel("c").recv()[1, 1] == 1.5
        for thing in (heap, heap.names["a"], heap.channel("c")):
            with raises(TypeError, "private"):
                pickle.dumps(thing)
    with raises(ValueError, "1 byte"):
        shmheap.private(-1)
