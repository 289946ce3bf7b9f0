"""Arrays, and the header that keeps their shape and dtype."""
import array
import os
import random
import struct
import sys

import shmheap
from support import HEAP_BYTES, MIB, raises, scribble, used_blocks

DTYPES = (
    "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float16 float32 float64 complex64 "
    "complex128"
).split()

# [[1, 2, 3], [4, 5, -6]] of int16, as version 1 stores it on a little-endian machine. Heaps and
# snapshots outlive releases, so this must always be readable.
VERSION_1 = (
    bytes.fromhex("9353484d4152520a 0100 69 02 02000000 0200000000000000 0300000000000000")
    + bytes(96)
    + bytes.fromhex("0100 0200 0300 0400 0500 faff")
)


def header(version=1, kind=b"i", item_size=2, ndim=2, shape=(2, 3)):
    start = struct.pack(f"=HcBI{len(shape)}Q", version, kind, item_size, ndim, *shape)
    return (VERSION_1[:8] + start).ljust(128, b"\0")


def test_every_dtype_and_shape_reaches_numpy_through_names_and_channels(heap):
    import numpy

    channel = heap.channel("c")
    for dtype in DTYPES:
        value = {"b": True, "i": -3, "u": 3, "f": 1.5, "c": 1 - 2j}[dtype[0]]
        for shape in ((), (0,), (3, 0, 2), (5,), (70, 301), (1,) * 14):
            heap.names["a"] = sent = heap.array(shape, numpy.dtype(dtype).type, value)
            channel.send(sent)
            for found in (heap.names["a"], channel.recv()):
                view = numpy.asarray(found)
                assert (found.shape, found.dtype) == (view.shape, view.dtype) == (shape, dtype)
                assert (view == value).all() and found.nbytes == view.nbytes
    numpy.asarray(heap.names["a"])[...] = 2j
    assert view.item() == 2j


def test_other_buffers_are_copied_with_their_shape_and_dtype(heap):
    import numpy

    grid = numpy.arange(24, dtype="float32").reshape(4, 6)
    for source in (grid, grid.T, grid[::-2, 1::2], grid.ravel().astype("uint8"), grid > 3):
        copy = heap.copy(source)
        assert copy.dtype == source.dtype and numpy.array_equal(copy, source)
    assert heap.copy(array.array("h", [1, 2])).dtype == "int16"
    assert heap.array(1, "f4").dtype == "float32"
    for dtype in (object, "U3", "datetime64[s]", "i4,f4", numpy.dtype("i4").newbyteorder()):
        with raises(TypeError, "cannot store"):
            heap.array(1, dtype)
    with raises(TypeError, "cannot store"):
        heap.copy(numpy.array([None]))


def test_arrays_work_without_numpy(heap):
    sys.modules["numpy"] = None
    scribble(heap)
    assert memoryview(heap.array((2, 2), int)).tolist() == [[0, 0], [0, 0]]
    assert heap.empty([3], float).dtype == "float64" and heap.array(2, "uint8", 255)[1] == 255
    assert repr(heap.array((2, 1), bool)) == "<shmheap.Array (2, 1) of bool>"
    assert memoryview(heap.array(MIB + 1, "int32", 258)) == array.array("i", [258]) * (MIB + 1)
    with raises(TypeError, "cannot store the dtype 'f4'"):
        heap.array(1, "f4")


def test_bad_shapes_and_values_are_refused(heap):
    for kind, shape in (
        (ValueError, (2, -1)), (ValueError, (1,) * 15), (TypeError, (1.0,)), (TypeError, None),
        (OverflowError, (1 << 40, 1 << 40)), (OverflowError, (0, 1 << 62, 4)),
        (MemoryError, HEAP_BYTES),
    ):
        with raises(kind):
            heap.array(shape)
    for kind, dtype, value in (
        (OverflowError, "int8", 128), (OverflowError, "int8", -129), (OverflowError, "uint8", -1),
        (OverflowError, "uint64", 1 << 64), (OverflowError, "float16", 1e9),
        (TypeError, "int32", 1.5), (TypeError, "float32", "1"), (TypeError, "complex64", "1"),
    ):
        with raises(kind):
            heap.array(1, dtype, value)
    assert heap.array(1, "int8", -128)[0] == -128 and used_blocks() == 0


def test_resizing_keeps_the_elements_and_zeroes_new_ones(heap):
    scribble(heap)
    grid = heap.array((1, 2), "int32", 7)
    grid.resize((100000, 2))
    assert bytes(grid) == struct.pack("ii", 7, 7).ljust(800000, b"\0")
    with memoryview(grid), raises(BufferError, "views"):
        grid.resize(1)
    with raises(MemoryError):
        grid.resize(HEAP_BYTES)
    assert grid.shape == (100000, 2)
    grid.resize(3)
    heap.names["a"] = grid
    assert list(heap.names["a"]) == [7, 7, 0]
    text = heap.copy(b"abc")
    text.resize(1)
    text.resize(3)
    assert bytes(text) == b"a\0\0"


def test_resizing_a_shared_array_leaves_the_original_to_the_others(heap):
    heap.names["a"] = ours = heap.array(2, "int8", 1)
    theirs = memoryview(heap.names["a"])
    ours.resize(3)
    ours[0] = 5
    assert bytes(ours) == b"\5\1\0" and bytes(theirs) == bytes(heap.names["a"]) == b"\1\1"


def test_version_1_of_the_header_is_read_and_written(heap):
    with open("fixture", "wb") as file:
        file.write(VERSION_1)
    assert os.system("shmheapctl put old fixture") == 0
    rows = memoryview(heap.names["old"])
    assert rows.format == "h" and rows.tolist() == [[1, 2, 3], [4, 5, -6]]
    heap.names["new"] = rows
    assert bytes(heap.lookup("new", raw=True)) == VERSION_1


def test_a_bad_header_is_refused_and_its_bytes_are_kept(heap):
    channel, data = heap.channel("c"), bytes(12)
    for cause, message in (
        ("cut short", header()[:127]),
        ("version", header(version=2) + data),
        ("dtype", header(kind=b"O", item_size=8) + data),
        ("dtype", header(item_size=0) + data),
        ("dimensions", header(ndim=15) + data),
        ("more bytes", header() + data[1:]),
        ("more bytes", header(ndim=0)),
        ("more bytes", header(shape=(1 << 32, 1 << 31)) + data),
        ("more bytes", header(shape=(0, 1 << 63)) + data),
    ):
        heap.names["a"] = message
        channel.send(message)
        for read in (lambda: heap.names["a"], channel.recv):
            with raises(shmheap.HeaderError, cause) as caught:
                read()
            assert bytes(caught[0].block) == message
        assert "a" in heap.names and list(map(bytes, heap.names.values())) == [message]


def test_no_header_gives_a_view_past_the_block(heap):
    seed = int(os.environ.get("TEST_SEED", random.getrandbits(32)))
    print("seed:", seed)
    choose = random.Random(seed)
    heap.names["a"] = VERSION_1
    stored, first = heap.lookup("a", raw=True), heap.names["a"]
    for _ in range(3000):
        stored[:] = VERSION_1
        for _ in range(2):
            stored[choose.randrange(8, 40)] = choose.choice((0, 1, 2, 4, 8, 0x80, 0xFF, *b"fuc"))
        try:
            assert len(bytes(heap.names["a"])) <= 12
        except shmheap.HeaderError:
            pass
    assert first.shape == (2, 3)
