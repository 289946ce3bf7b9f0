/* Publishes its argument as "greeting", as user.c does, through the C++ interface. */
#include <shmheap.hpp>

#include <cstdio>
#include <cstring>

int main(int argc, char **argv)
try {
    const char *text = argc > 1 ? argv[1] : "";
    shm::heap heap;
    shm::offset_vector<char> letters(text, text + std::strlen(text), heap);
    shm::block block = heap.allocate(letters.size());

    std::copy(letters.begin(), letters.end(), static_cast<char *>(block.data()));
    block.publish("greeting");
    return std::puts(shmheap_version()) < 0;
} catch (const std::exception &failure) {
    std::fprintf(stderr, "%s\n", failure.what());
    return 1;
}
