/* Loads the library named by its argument with dlopen(), uses it from a thread that is older than
 * the load, and unloads it before that thread exits and before a fork. */
#include <dlfcn.h>
#include <err.h>
#include <pthread.h>
#include <shmheap.h>
#include <sys/wait.h>
#include <unistd.h>

#define CALL(function, ...) ((__typeof__(function) *)find(#function))(__VA_ARGS__)

static pthread_barrier_t turn;
static void *library;
static shmheap *heap;

static void *find(const char *name)
{
    void *function = dlsym(library, name);

    if (!function)
        errx(1, "%s", dlerror());
    return function;
}

static void *work(void *context)
{
    pthread_barrier_wait(&turn);
    void *block = CALL(shmheap_alloc, heap, 100);
    if (!block || CALL(shmheap_publish, heap, "loaded", block, 100) != 0)
        errx(1, "%s", CALL(shmheap_last_error));
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    return context;
}

int main(int argc, char **argv)
{
    pthread_t worker;
    int status = 1;

    pthread_barrier_init(&turn, NULL, 2);
    pthread_create(&worker, NULL, work, NULL);

    library = dlopen(argv[argc - 1], RTLD_NOW);
    if (!library)
        errx(1, "%s", dlerror());
    heap = CALL(shmheap_connect, NULL, NULL);
    if (!heap)
        errx(1, "%s", CALL(shmheap_last_error));
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);

    CALL(shmheap_close, heap);
    dlclose(library);
    pthread_barrier_wait(&turn);
    pthread_join(worker, NULL);

    if (fork() == 0)
        _exit(0);
    wait(&status);
    return status != 0;
}
