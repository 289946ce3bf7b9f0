"""Channels under threads, signals and asyncio."""
import os
import signal
import threading

from support import fork, is_asleep, join, raises, stat, used_blocks, wait_for


class Waiter(threading.Thread):
    """Runs a call that must go to sleep in a channel, and keeps what comes of it."""

    def __init__(self, call):
        super().__init__(daemon=True)
        self.call = call
        self.start()
        wait_for(lambda: is_asleep(self.native_id))

    def run(self):
        try:
            self.outcome = self.call()
        except Exception as error:
            self.outcome = error.with_traceback(None)

    def result(self):
        self.join()
        return self.outcome


def test_a_block_leaves_its_sender_only_when_it_is_sent(heap):
    channel, first, second = heap.channel("c", capacity=1), heap.copy(b"1"), heap.copy(b"2")
    for kind, timeout in ((BlockingIOError, 0), (TimeoutError, 1e-9), (TimeoutError, 0.11)):
        with raises(kind):
            channel.recv(timeout)
    channel.send(first)
    for kind, timeout in ((BlockingIOError, 0), (TimeoutError, 0.001), (ValueError, -1)):
        with raises(kind):
            channel.send(second, timeout)
    assert first.freed and bytes(second) == b"2"
    assert channel.stats() == ("wait", 1, 0, 1, 1, 0)
    heap.remove_channel("c")
    with raises(BrokenPipeError):
        channel.send(second)
    assert [bytes(message) for message in channel] == [b"1"]
    second.free()
    assert used_blocks() == 0


def test_a_channel_has_the_options_it_was_given(heap):
    full = heap.channel("full", capacity=1, policy="fail")
    full.send(b"1")
    with raises(BlockingIOError):
        full.send(b"2")
    news = heap.channel("news", keep_latest=True, capacity=1, policy="drop_oldest")
    news.send(b"old")
    late, new = heap.channel("news", from_latest=True), heap.channel("news", subscribe=True)
    assert bytes(late.recv(0)) == b"old"
    news.send(b"lost")
    news.send(b"new")
    assert bytes(late.recv(0)) == bytes(new.recv(0)) == b"new" and new.stats().dropped == 1
    with raises(FileExistsError, "broadcast"):
        heap.channel("news")
    with raises(FileNotFoundError):
        heap.channel("absent", create=False)
    with raises(KeyError):
        heap.remove_channel("absent")
    for options in ({"policy": "x"}, {"wait": "x"}, {"capacity": -1}, {"capacity": 1 << 20}):
        with raises(ValueError):
            heap.channel("c", **options)


def test_other_threads_run_while_one_waits(heap):
    channel = heap.channel("c", capacity=1)
    receiver = Waiter(channel.recv)
    channel.send(b"1")
    assert bytes(receiver.result()) == b"1"
    channel.send(b"2")
    block = heap.copy(b"3")
    sender = Waiter(lambda: channel.send(block))
    block.free()
    assert [bytes(channel.recv()), bytes(channel.recv()), sender.result()] == [b"2", b"3", None]


def test_closing_a_heap_ends_the_waits_of_other_threads(heap):
    empty, full = heap.channel("empty"), heap.channel("full", capacity=1)
    full.send(b"1")
    waiters = [Waiter(empty.recv), Waiter(lambda: full.send(b"2"))]
    heap.close()
    for waiter in waiters:
        assert repr(waiter.result()) == "ValueError('the channel is closed')"
    assert stat("clients") == 0 and used_blocks() == 1


def test_a_signal_interrupts_a_wait_only_if_its_handler_raises(heap):
    channel, handled = heap.channel("c"), heap.channel("handled")

    def receive():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGUSR1, lambda *_: handled.send(b""))
        assert bytes(channel.recv()) == b"after the signal"
        for wait in ("sleep", "poll"):
            with raises(KeyboardInterrupt):
                waiting = heap.channel("c", wait=wait)
                handled.send(b"")
                waiting.recv()

    child = fork(receive)
    wait_for(lambda: is_asleep(child))
    os.kill(child, signal.SIGUSR1)
    handled.recv()
    channel.send(b"after the signal")
    handled.recv()
    wait_for(lambda: is_asleep(child))
    os.kill(child, signal.SIGINT)
    handled.recv()
    os.kill(child, signal.SIGINT)
    join(child)


def test_tasks_share_channels_with_another_process(heap):
    import asyncio

    there, back = heap.channel("there", capacity=2), heap.channel("back", capacity=2)

    def echo():
        for _ in range(300):
            back.send(there.recv())
        heap.remove_channel("back")

    async def produce(first):
        for number in range(first, 300, 3):
            await there.send_async(heap.array((), "int32", number))

    async def consume():
        return [message[()] async for message in back]

    async def main():
        return await asyncio.gather(consume(), consume(), *map(produce, range(3)))

    child = fork(echo)
    first, second, *_ = asyncio.run(main())
    join(child)
    assert sorted(first + second) == list(range(300)) and used_blocks() == 0


def test_a_waiting_task_can_be_cancelled_or_closed_on_and_loses_nothing(heap):
    import asyncio

    channel = heap.channel("c", capacity=1)

    async def start(call):
        task = asyncio.create_task(call)
        for _ in range(10):
            await asyncio.sleep(0)
        assert not task.done()
        return task

    async def cancel(task):
        task.cancel()
        with raises(asyncio.CancelledError):
            await task

    async def main():
        channel.recv_fd(), channel.send_fd()
        descriptors = os.listdir("/proc/self/fd")
        receiver = await start(channel.recv_async())
        channel.send(b"1")
        await cancel(receiver)
        block = heap.copy(b"2")
        await cancel(await start(channel.send_async(block)))
        assert bytes(await channel.recv_async()) == b"1" and bytes(block) == b"2"
        assert os.listdir("/proc/self/fd") == descriptors

        strict = heap.channel("strict", capacity=1, policy="fail")
        await strict.send_async(block)
        with raises(BlockingIOError):
            await strict.send_async(b"3")

        receiver = await start(channel.recv_async())
        await asyncio.to_thread(heap.close)
        with raises(ValueError, "closed"):
            await receiver

    asyncio.run(main())
