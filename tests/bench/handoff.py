"""usage: handoff.py WAY WORK MILLISECONDS

Prints the microseconds it takes to make a 4 MiB array, write all of it, hand it to another process,
have that check it and let it go, and hear back. With the WORK "read" every element is checked, and
otherwise the last.
"""
import multiprocessing
import sys
import time
from multiprocessing import resource_tracker
from multiprocessing.shared_memory import SharedMemory

import numpy
import shmheap

SHAPE = (1024, 1024)
DTYPE = "int32"
BYTES = 4 << 20

way, work, milliseconds = sys.argv[1:]
context = multiprocessing.get_context("fork")


def check(array):
    return int(array.max() if work == "read" else array[-1, -1])


class Channel:
    def __init__(self):
        self.heap = shmheap.connect()
        self.channel = self.heap.channel("arrays")

    def send(self, value):
        array = self.heap.empty(SHAPE, DTYPE)
        numpy.asarray(array).fill(value)
        self.channel.send(array)

    def receive(self):
        return check(numpy.asarray(self.channel.recv()))


class Pickle:
    def __init__(self):
        self.heap = shmheap.connect()
        self.queue = context.Queue()

    def send(self, value):
        array = self.heap.empty(SHAPE, DTYPE)
        numpy.asarray(array).fill(value)
        self.queue.put(array)

    def receive(self):
        return check(numpy.asarray(self.queue.get()))


class Queue:
    def __init__(self):
        self.queue = context.Queue()

    def send(self, value):
        array = numpy.empty(SHAPE, DTYPE)
        array.fill(value)
        self.queue.put(array)

    def receive(self):
        return check(self.queue.get())


class Segment:
    def __init__(self):
        resource_tracker.ensure_running()
        self.reader, self.writer = context.Pipe(duplex=False)

    def send(self, value):
        segment = SharedMemory(create=True, size=BYTES)
        numpy.ndarray(SHAPE, DTYPE, segment.buf).fill(value)
        self.writer.send_bytes(segment.name.encode())
        segment.close()

    def receive(self):
        segment = SharedMemory(self.reader.recv_bytes().decode())
        segment.unlink()
        value = check(numpy.ndarray(SHAPE, DTYPE, segment.buf))
        segment.close()
        return value


def answer(transport, replies):
    value = None
    while value != 0:
        value = transport.receive()
        replies.send_bytes(b"%d" % value)


def hand_over(transport, replies, value):
    transport.send(value)
    if int(replies.recv_bytes()) != value:
        sys.exit("the receiver saw other contents")


def time_handoffs(transport, replies, seconds):
    start, count = time.perf_counter(), 0
    while count < 2 or time.perf_counter() - start < seconds:
        count += 1
        hand_over(transport, replies, count)
    return (time.perf_counter() - start) / count


def main():
    transport = {"channel": Channel, "pickle": Pickle, "queue": Queue, "segment": Segment}[way]()
    replies, reply_writer = context.Pipe(duplex=False)
    receiver = context.Process(target=answer, args=(transport, reply_writer), daemon=True)
    receiver.start()
    reply_writer.close()
    time_handoffs(transport, replies, int(milliseconds) / 4e3)
    print(1e6 * time_handoffs(transport, replies, int(milliseconds) / 1e3))
    hand_over(transport, replies, 0)
    receiver.join()


main()
