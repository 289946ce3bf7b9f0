/* Making a vector, reserving room in it and letting it go, on three allocators. */
#include <shmheap.hpp>

extern "C" {
#include "tests/bench/bench.h"
#include "tests/bench/daemon.h"
#include "tests/bench/measure.h"
#include "tests/bench/report.h"
}

namespace
{

constexpr size_t operations = 4096;

struct workload {
    const char *name;
    const char *label;
    size_t count;
};

constexpr workload workloads[] = {
    {"small", "16 ints", 16},
    {"medium", "1,000 ints", 1000},
    {"slab", "4,096 ints", 4096},
    {"large", "100,000 ints", 100000},
};

template <class Vector, class Source> double time_vectors(const void *context, Source source)
{
    auto batch = [count = static_cast<const workload *>(context)->count, source] {
        for (size_t i = 0; i < operations; i++) {
            Vector vector(source);

            vector.reserve(count);
            vector.push_back(1);
            /* The compiler may otherwise drop a `new` whose memory is not used. */
            asm volatile("" : : "r"(vector.data()) : "memory");
        }
    };

    return measure_operation([](void *call) { (*static_cast<decltype(batch) *>(call))(); }, &batch,
                             operations);
}

void run_shmheap(const void *context, double *figures)
{
    daemon_start("256M");
    {
        shm::heap heap;

        figures[0] = time_vectors<shm::vector<int>>(context, shm::allocator<int>(heap));
    }
    daemon_stop();
}

void run_standard(const void *context, double *figures)
{
    figures[0] = time_vectors<std::vector<int>>(context, std::allocator<int>());
}

/* The faster of the two standard pools, told to pool every size that is tried. */
void run_pmr(const void *context, double *figures)
{
    std::pmr::unsynchronized_pool_resource pool({0, 1 << 20});

    figures[0] = time_vectors<std::pmr::vector<int>>(context, &pool);
}

void run()
{
    for (const workload &each : workloads) {
        trial trials[] = {
            {run_shmheap, &each, {}}, {run_standard, &each, {}}, {run_pmr, &each, {}}};

        if (!bench_wants(each.name))
            continue;
        measure_trials(trials, COUNT_OF(trials));
        report_row({"ns", trials[0].best[0], "std::vector", trials[1].best[0], 1, 0}, "%s",
                   each.label);
        report_row({"ns", trials[0].best[0], "std::pmr::vector", trials[2].best[0], 1, 0}, "%s",
                   each.label);
    }
}

} // namespace

const struct suite suite_vectors = {"vectors", "time to make a C++ vector and reserve in it", run};
