/* Standard containers over heaps and arenas. */
#include <algorithm>
#include <map>
#include <numeric>

#include "tests/cpp/harness.hpp"

namespace
{

using numbers = shm::offset_vector<int>;
using table = shm::offset_vector<numbers>;

struct alignas(128) line {
    char bytes[128];
};

bool is_block_of(shm::heap &heap, const void *pointer)
{
    return shmheap_usable_size(heap.get(), pointer) != 0;
}

template <class Source> void exercise_allocator(Source &source)
{
    using entry = std::pair<const int, int>;
    std::map<int, int, std::less<>, shm::allocator<entry, Source>> squares(source);
    shm::vector<line, Source> lines(source);

    for (int i = 0; i < 1000; i++) {
        squares[i] = i * i;
        lines.emplace_back();
        REQUIRE_EQ(reinterpret_cast<uintptr_t>(lines.data()) % alignof(line), 0);
    }
    REQUIRE_GE(usage_read().used_bytes, 1000 * (sizeof(line) + sizeof(entry)));
    REQUIRE(squares.at(999) == 998001 && squares.get_allocator() == lines.get_allocator());
    REQUIRE_THROWS(shm::bad_alloc, "heap", lines.reserve(GIB / sizeof(line)));
    REQUIRE_THROWS(std::bad_array_new_length, "", lines.get_allocator().allocate(SIZE_MAX / 64));
    REQUIRE_EQ(lines.size(), 1000);
}

template <class Source> void exercise_resource(Source &source)
{
    shm::memory_resource resource(source);
    shm::memory_resource twin(source);
    std::pmr::vector<std::pmr::string> texts(&resource);
    void *page = resource.allocate(1, 4096);

    texts.assign(100, std::pmr::string(1000, 'x'));
    REQUIRE_GE(usage_read().used_bytes, 100 * 1000);
    REQUIRE_EQ(reinterpret_cast<uintptr_t>(page) % 4096, 0);
    REQUIRE(resource == twin && resource != *std::pmr::new_delete_resource());
    twin.deallocate(page, 1, 4096);
}

} // namespace

TEST_WITH_HEAP(containers_live_in_a_heap)
{
    exercise_allocator(heap);
    exercise_resource(heap);
}

TEST_WITH_HEAP(containers_live_in_an_arena)
{
    shm::arena arena(heap);

    exercise_allocator(arena);
    exercise_resource(arena);
}

TEST_WITH_HEAP(a_vector_takes_its_heap_along_when_moved_or_swapped)
{
    shm::heap second;
    shm::vector<int> ours({1, 2, 3}, heap);
    shm::vector<int> theirs({4}, second);

    REQUIRE(ours.get_allocator() != theirs.get_allocator());
    ours.swap(theirs);
    REQUIRE(is_block_of(second, ours.data()) && is_block_of(heap, theirs.data()));
    ours = std::move(theirs);
    REQUIRE(is_block_of(heap, ours.data()) && ours.at(2) == 3);
}

TEST(an_offset_ptr_behaves_like_a_pointer)
{
    struct node {
        shm::offset_ptr<node> next;
    } ring;
    int values[] = {3, 1, 2};
    shm::offset_ptr<int> first = values;
    shm::offset_ptr<const int> last = first + 2;
    shm::offset_ptr<void> untyped = first;

    REQUIRE(!ring.next && ring.next == nullptr);
    ring.next = &ring;
    REQUIRE(ring.next && ring.next->next.get() == &ring);
    REQUIRE(last - first == 2 && first < last && last >= first && last != first && first[1] == 1);
    REQUIRE(static_cast<shm::offset_ptr<int>>(untyped) == values && 2 + first == last);
    REQUIRE(*last-- == 2 && *last == 1 && *last++ == 1 && *last == 2);
    std::sort(first, first + 3);
    REQUIRE(values[0] == 1 && values[2] == 3);
    REQUIRE(std::pointer_traits<shm::offset_ptr<int>>::pointer_to(values[1]) == first + 1);
}

TEST_WITH_HEAP(a_published_vector_is_read_at_another_address)
{
    auto built = shm::make_unique<numbers>(heap, 10000, 0, heap);

    std::iota(built->begin(), built->end(), 1);
    heap.publish("numbers", *built);
    in_another_process(heap, [](shm::heap &other) {
        shm::block block = other.lookup("numbers");
        const numbers &found = block.as<numbers>();

        REQUIRE_EQ(std::accumulate(found.begin(), found.end(), 0), 50005000);
    });
    heap.unpublish("numbers");
}

TEST_WITH_HEAP(vectors_in_an_arena_outlive_their_builder_and_grow_elsewhere)
{
    for (int turn = 0; turn < 3; turn++) {
        in_another_process(heap, [turn](shm::heap &other) {
            shm::arena decoy(other, "decoy");
            shm::arena arena(other, "table");

            if (turn == 0)
                REQUIRE(arena.set_root(shm::construct<table>(arena, arena)));

            table &rows = *arena.root<table>();
            rows.emplace_back(arena);
            for (numbers &row : rows)
                row.insert(row.begin(), 1000, turn);
        });
    }
    REQUIRE(shm::arena::remove(heap, "decoy"));

    shm::arena arena(heap, "table");
    table *rows = arena.root<table>();
    REQUIRE(rows->size() == 3 && rows->at(0).size() == 3000 && rows->at(2).size() == 1000);
    REQUIRE(rows->at(0).front() == 2 && rows->at(0).back() == 0);
    REQUIRE_EQ(usage_read().used_blocks, 5);
    REQUIRE(!arena.set_root(nullptr) && arena.set_root(nullptr, rows));
    shm::destroy(arena, rows);
    REQUIRE_EQ(usage_read().used_blocks, 0);
    REQUIRE(!arena.root<table>() && shm::arena::remove(heap, "table"));
}

TEST_WITH_HEAP(a_vector_whose_arena_is_not_open_can_be_read_but_not_grown)
{
    numbers *kept;
    {
        shm::arena arena(heap, "numbers");

        kept = shm::construct<numbers>(arena, 3, 7, arena);
    }

    shm::arena unrelated(heap);
    REQUIRE_THROWS(shm::error, "has not opened", kept->resize(1000));
    REQUIRE(kept->size() == 3 && kept->back() == 7);

    shm::arena again(heap, "numbers");
    kept->resize(1000);
    again.reset();
    shm::arena::remove(heap, "numbers");
}
