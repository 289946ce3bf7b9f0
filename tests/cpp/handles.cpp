/* Ownership in C++: heaps, blocks, objects, channels and pools. */
#include <cstring>
#include <stdexcept>

#include "tests/cpp/harness.hpp"

using namespace std::chrono_literals;

namespace
{

struct point {
    int x, y;
};

struct alignas(512) counted {
    static inline int live;
    std::unique_ptr<int> value;

    explicit counted(std::unique_ptr<int> given) : value(std::move(given))
    {
        if (!value)
            throw std::invalid_argument("no value");
        live++;
    }

    ~counted()
    {
        live--;
    }
};

struct first_base {
    virtual ~first_base() = default;
};

struct second_base {
    virtual ~second_base() = default;
};

struct derived : first_base, second_base {
};

struct frame {
    static inline int allowance = 1000;
    int length = 0;
    int resets = 0;

    frame()
    {
        if (allowance-- <= 0)
            throw std::range_error("no more frames");
    }

    void reset()
    {
        length = 0;
        resets++;
    }
};

shmheap_pool_opts counts(size_t initial, size_t max)
{
    shmheap_pool_opts options{};

    options.initial_count = initial;
    options.max_count = max;
    return options;
}

} // namespace

TEST(a_heap_throws_the_cause_of_a_failure_and_disconnects_when_it_goes)
{
    daemon_start("1M");
    REQUIRE_THROWS(shm::error, "missing", shm::heap heap("missing"));
    REQUIRE_THROWS(shm::error, "NUL", shm::heap heap(std::string("default\0x", 9)));
    REQUIRE_THROWS(shm::error, "missing", shm::heap::adopt(shmheap_connect("missing", nullptr)));
    {
        shm::heap first = shm::heap::adopt(client_connect());
        shm::block block = first.allocate(10);
        shm::heap moved = std::move(first);

        REQUIRE_THROWS(std::bad_alloc, "larger than the whole heap", moved.allocate(GIB));
        REQUIRE_EQ(ctl_stat("clients"), 1);
        block.reset();
    }
    REQUIRE_EQ(ctl_stat("clients"), 0);
}

TEST(a_private_heap_needs_no_daemon)
{
    shmheap_local_opts options{};

    options.max_blocks = 1;
    shm::heap heap = shm::heap::make_private(MIB, options);
    shm::offset_vector<int> numbers(100, 7, heap);

    REQUIRE_EQ(numbers.back(), 7);
    REQUIRE_THROWS(shm::bad_alloc, "", heap.allocate(1));
    REQUIRE_THROWS(shm::error, "1 byte", shm::heap::make_private(0));
}

TEST_WITH_HEAP(a_block_is_one_hold)
{
    shm::block block = heap.allocate(100, 4096);

    REQUIRE_EQ(reinterpret_cast<uintptr_t>(block.data()) % 4096, 0);
    pattern_fill(block.data(), block.size(), 1);
    block.resize(100000);
    REQUIRE_PATTERN(block.data(), 100, 1);

    shmheap_ref ref = block.share();
    shm::block second = heap.acquire(ref);
    REQUIRE(second.data() == block.data());
    REQUIRE_THROWS(shm::error, "shared", block.resize(10));
    block = heap.allocate(1);
    REQUIRE_EQ(usage_read().used_blocks, 2);
    REQUIRE_THROWS(shm::error, "too short", block.as<point>());
    REQUIRE_GE(second.size(), 100000);
    REQUIRE_EQ(shmheap_free(heap.get(), second.release()), 0);
    REQUIRE(!second && !heap.acquire(ref));
}

TEST_WITH_HEAP(names_carry_blocks_and_objects)
{
    heap.allocate(7).publish(std::string("bytes"));
    heap.publish("point", *shm::make_unique<point>(heap, 3, 4));
    in_another_process(heap, [](shm::heap &other) {
        REQUIRE_EQ(other.lookup("bytes").size(), 7);
        REQUIRE_EQ(other.lookup("point").as<point>().y, 4);
        REQUIRE(!other.lookup("missing"));
        REQUIRE_THROWS(shm::error, "a name has", other.lookup(""));
    });
    REQUIRE(heap.unpublish("bytes") && heap.unpublish("point") && !heap.unpublish("point"));
}

TEST_WITH_HEAP(objects_are_aligned_built_and_destroyed)
{
    counted *raw = shm::construct<counted>(heap, std::make_unique<int>(5));
    shm::unique_ptr<counted> owned = shm::make_unique<counted>(heap, std::make_unique<int>(6));

    REQUIRE(reinterpret_cast<uintptr_t>(raw) % 512 == 0 && *raw->value == 5);
    REQUIRE(counted::live == 2 && *owned->value == 6);
    shm::destroy(heap, raw);
    owned.reset();
    REQUIRE_EQ(counted::live, 0);
    REQUIRE_THROWS(std::invalid_argument, "no value", shm::construct<counted>(heap, nullptr));

    shm::unique_ptr<second_base> inner = shm::make_unique<derived>(heap);
    REQUIRE_EQ(usage_read().used_blocks, 1);
}

TEST_WITH_HEAP(the_c_macros_work_in_cpp)
{
    point *points = SHMHEAP_NEW_FILLED(heap.get(), point, 2, {1, 2});

    points = SHMHEAP_RESIZE(heap.get(), point, points, 300);
    SHMHEAP_FILL(point, points + 2, 298, {3, 4});
    REQUIRE(points[1].y == 2 && points[299].y == 4);
    REQUIRE_EQ(shmheap_free(heap.get(), points), 0);
}

TEST_WITH_HEAP(a_message_leaves_its_owner_only_when_it_is_sent)
{
    shmheap_channel_opts options{};

    options.capacity = 2;
    shm::channel channel(heap, "jobs", options);
    shm::block text = heap.allocate(6);
    auto late = shm::make_unique<point>(heap, 5, 6);

    std::memcpy(text.data(), "hello", 6);
    REQUIRE(!channel.recv(0ms) && !channel.recv(-5s) && !channel.recv(1ms));
    // NOLINTBEGIN(bugprone-use-after-move): what a move leaves is what is being tested
    REQUIRE(channel.send(std::move(text)) && !text);
    REQUIRE(channel.send(shm::make_unique<point>(heap, 1, 2)));
    REQUIRE(!channel.send(std::move(late), 1ms) && late->y == 6);
    // NOLINTEND(bugprone-use-after-move)
    REQUIRE_EQ(channel.stats().depth, 2);
    in_another_process(heap, [](shm::heap &other) {
        shm::channel jobs(other, "jobs");

        REQUIRE_CONTAINS(static_cast<const char *>(jobs.recv().data()), "hello");
        REQUIRE_EQ(jobs.recv().as<point>().y, 2);
    });
    REQUIRE(shm::channel::remove(heap, "jobs") && !shm::channel::remove(heap, "jobs"));
    REQUIRE_THROWS(shm::error, "", channel.send(heap.allocate(1)));
}

TEST_WITH_HEAP(a_typed_pool_resets_by_member_or_by_constructing_again)
{
    shm::pool<frame> frames(heap, nullptr, counts(1, 1));
    shm::pool<point> points(heap, "points", counts(1, 1));

    frames.take()->length = 9;
    points.take()->x = 9;

    shm::pool_ptr<frame> again = frames.take();
    REQUIRE(again->length == 0 && again->resets == 1 && frame::allowance == 999);
    REQUIRE(!frames.take());
    REQUIRE_EQ(frames.stats().free_count, 0);
    REQUIRE_EQ(points.take()->x, 0);
    REQUIRE_THROWS(shm::error, "other options", shm::pool<int> wrong(heap, "points"));
    REQUIRE(shm::pool<point>::remove(heap, "points"));
}

TEST_WITH_HEAP(a_constructors_exception_comes_out_of_the_pool)
{
    frame::allowance = 1;
    REQUIRE_THROWS(std::range_error, "no more", shm::pool<frame> pool(heap, "p", counts(2, 2)));

    shm::pool<frame> pool(heap);
    REQUIRE_THROWS(std::range_error, "no more", pool.take());
    frame::allowance = 1;
    REQUIRE(pool.take());
}

TEST_WITH_HEAP(a_pools_object_comes_back_from_a_receiver)
{
    shm::pool<frame> pool(heap, nullptr, counts(1, 1));
    shm::channel channel(heap, "frames");
    shm::pool_ptr<frame> sent = pool.take();

    sent->length = 42;
    REQUIRE(channel.send(std::move(sent)) && !pool.take());
    in_another_process(heap, [](shm::heap &other) {
        REQUIRE_EQ(shm::channel(other, "frames").recv().as<frame>().length, 42);
    });
    REQUIRE_EQ(pool.take()->resets, 1);
    shm::channel::remove(heap, "frames");
}
