"""Pickling, multiprocessing and fork."""
import os
import pickle
import signal
import warnings

import shmheap
from support import MIB, fork, join, raises, scribble, stat, used_blocks, wait_for


def double(array):
    array[0] *= 2
    return array


def produce(heap, channel, given, queue):
    given[0] = 9
    channel.send(given)
    queue.put(heap.array((2, 500), "int8", 7))


def exercise_multiprocessing(heap, method):
    import multiprocessing

    context = multiprocessing.get_context(method)
    given, channel, queue = heap.alloc(1), heap.channel("c"), context.Queue()
    sender = context.Process(target=produce, args=(heap, channel, given, queue))
    sender.start()
    sender.join()
    wait_for(lambda: stat("clients") == 1)
    scribble(heap)
    with queue.get() as array:
        assert sender.exitcode == 0 and array.shape == (2, 500) and bytes(array) == b"\7" * 1000
    assert given[0] == channel.recv(0)[0] == 9

    with context.Pool(1) as pool:
        arrays = [heap.array(1, int, number) for number in range(20)]
        results = pool.map(double, arrays, 1)
        assert [a[0] for a in arrays] == [a[0] for a in results] == list(range(0, 40, 2))
        assert stat("clients") <= 4
    del given, arrays, results
    wait_for(lambda: used_blocks() == 0)


def test_blocks_pass_through_multiprocessing_under_fork(heap):
    exercise_multiprocessing(heap, "fork")


def test_blocks_pass_through_multiprocessing_under_spawn(heap):
    exercise_multiprocessing(heap, "spawn")


def test_a_pickle_holds_its_block_after_its_sender_is_killed_and_loads_once(heap):
    def send():
        with open("pickle", "wb") as file:
            pickle.dump(heap.copy(b"x" * 1000), file)
        os.kill(os.getpid(), signal.SIGKILL)

    os.waitpid(fork(send), 0)
    wait_for(lambda: stat("clients") == 1)
    heap.names.clear()
    scribble(heap)
    with open("pickle", "rb") as file:
        pickled = file.read()
    assert bytes(pickle.loads(pickled)) == b"x" * 1000 and used_blocks() == 0
    with raises(pickle.UnpicklingError, "loaded once"):
        pickle.loads(pickled)


def test_a_pickle_finds_its_own_heap_and_socket(heap):
    pickled = pickle.dumps(shmheap.connect("other", socket="socket").copy(b"far"))
    os.environ["SHMHEAP_SOCKET"] = "absent"
    os.chdir("/")
    assert bytes(pickle.loads(pickled)) == b"far"


def test_pickles_that_are_never_loaded_can_be_dropped(heap):
    heap.names["kept"] = b""
    pickled = pickle.dumps(heap.alloc(MIB))
    assert list(heap.names) == ["kept"] and heap.drop_pickles(older_than=3600) == 0
    assert heap.drop_pickles(older_than=0) == 1 and used_blocks() == 1
    with raises(pickle.UnpicklingError, "dropped"):
        pickle.loads(pickled)


def test_a_forked_child_holds_what_it_inherits(heap):
    gate, parents = os.pipe(), shmheap.connect()
    block = parents.copy(b"b" * 1000)
    view = memoryview(parents.copy(b"v" * MIB))

    def child():
        os.read(gate[0], 1)
        assert bytes(block) == b"b" * 1000 and view == b"v" * MIB
        block.free()
        assert used_blocks() == 1

    pid = fork(child)
    view.release()
    parents.close()
    scribble(heap)
    os.write(gate[1], b"x")
    join(pid)
    wait_for(lambda: used_blocks() == 0)


def test_a_child_that_lets_go_takes_nothing_from_its_parent(heap):
    block = heap.alloc(1000)

    def child():
        block.fill(1)
        heap.close()

    join(fork(child))
    scribble(heap)
    block.resize(1001)
    assert bytes(block) == b"\1" * 1000 + b"\0"


def test_a_child_that_cannot_attach_is_warned_and_cannot_touch_the_heap(heap):
    block = heap.copy(b"x" * 1000)
    view = memoryview(block)

    def child():
        assert "private copies" in str(seen[0].message) and view == b"x" * 1000 and block.freed
        view[0] = 0
        for use in (lambda: block[0], lambda: heap.alloc(1)):
            with raises(ValueError, "forked"):
                use()
        view.release()
        heap.close()

    os.rename("socket", "hidden")
    with warnings.catch_warnings(record=True) as seen:
        join(fork(child))
    os.rename("hidden", "socket")
    assert not seen and view == b"x" * 1000
