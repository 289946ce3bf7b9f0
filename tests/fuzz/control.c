/* Varlink requests. The first byte chooses the user, and how the rest is cut into pieces. */
#include <stdio.h>
#include <string.h>

#include "common/relay.h"
#include "daemon/method.h"
#include "tests/fuzz/furnish.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/stage.h"

/* In `calls`, a newline stands for the NUL that ends a call, and ' for ". */
static void seed(const char *calls)
{
    char text[1024] = {USER_ADMIN};
    size_t size = 1;

    for (; *calls; calls++)
        text[size++] = (char)(*calls == '\n' ? '\0' : *calls == '\'' ? '"' : *calls);
    fuzz_seed(text, size);
}

static void seed_method(const struct interface *interface, const struct method *method)
{
    const char *list = strstr(method->declaration, "\nmethod ");
    size_t length = strcspn(list, ")");
    char call[256];

    /* An input must never choose a file for the daemon to touch. */
    EXPECT(!memmem(list, length, "path", 4) && !memmem(list, length, "file", 4));

    snprintf(call, sizeof(call), "{'method':'%s.%s','parameters':{%s}}\n", interface->name,
             method->name,
             memmem(list, length, " name:", 6)  ? "'name':'" FURNISHED_FIRST "'"
             : (method->flags & METHOD_ON_HEAP) ? "'heap':'default'"
                                                : "");
    seed(call);
}

void target_prepare(void)
{
    stage_prepare();
    for (const struct interface *interface = interfaces; interface->name; interface++)
        for (const struct method *const *method = interface->methods; *method; method++)
            seed_method(interface, *method);

    seed("{'method':'org.varlink.service.GetInterfaceDescription',"
         "'parameters':{'interface':'io.shmheap'}}\n");
    seed("{'method':'io.shmheap.GrowHeap','parameters':{'size_bytes':5242880},'oneway':true}\n");
    seed("{'method':'io.shmheap.ListNames','parameters':{'cursor':3},'more':true}\n");
    seed("{'method':'io.shmheap.ListEvents','parameters':{'cursor':9,'wait':true}}\n");
    seed("{'method':'io.shmheap.InspectBlock','parameters':{'ref':'0x1','bytes':9}}\n");
    seed("{'method':'io.shmheap.ListBlocks','parameters':{'holder':'client','pid':0}}\n");
    seed("{'method':'io.shmheap.GetMap','parameters':{'cells':7}}\n");
    seed("{'method':'io.shmheap.RemovePool','parameters':{'name':'','name_hex':'6669727374'}}\n");
    seed("{'method':'io.shmheap.CreateHeap','parameters':{'heap':'other',"
         "'settings':{'size':'1M','quota':'4K','classes':'16..64 step 16 reserve "
         "2','write_users':'user'}}}\n"
         "{'method':'io.shmheap.ResetHeap','parameters':{'heap':'other'}}\n"
         "{'method':'io.shmheap.RemoveHeap','parameters':{'heap':'other'}}\n");
}

static size_t count_calls(const uint8_t *data, size_t size)
{
    size_t calls = 0;

    for (size_t i = 0; i < size; i++)
        calls += data[i] == '\0';
    return calls;
}

void target_run(const uint8_t *data, size_t size)
{
    static bool is_fresh;

    if (size < 2 || data[1] == HELLO_MAGIC[0] || data[1] == RELAY_MAGIC[0])
        return;
    if (!is_fresh) {
        stage_reset();
        EXPECT(stage_start());
    }

    size_t piece = data[0] < 0x80 ? size : size / 8 + data[0] / USER_COUNT % 32 + 1;
    size_t errors = stage_call(data[0] % USER_COUNT, data + 1, size - 1, piece);

    /* Most inputs are refused whole, and a new daemon costs far more than they do. */
    is_fresh = errors >= count_calls(data + 1, size - 1);
}
