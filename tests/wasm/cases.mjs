import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';

const { Heap } = await import(`${process.env.WASM_DIR}/shmheap.mjs`);
const bytes = readFileSync(`${process.env.WASM_DIR}/shmheap.wasm`);

export async function the_module_imports_nothing() {
    assert.deepEqual(WebAssembly.Module.imports(await WebAssembly.compile(bytes)), []);
}

export async function the_module_is_under_16_kib() {
    assert.ok(bytes.length < 16 << 10, `it has ${bytes.length} bytes`);
}

export async function views_of_every_type_keep_their_contents_through_churn() {
    const types = [Uint8Array, Int16Array, Uint32Array, Float32Array, Float64Array];
    const heap = await Heap.create(bytes, { size: 8 << 20 });
    const live = new Array(200);
    let seed = Number(process.env.TEST_SEED ?? Date.now()) % 2147483646 + 1;
    const below = (bound) => (seed = seed * 48271 % 2147483647) % bound;

    console.log(`seed ${seed - 1}`);
    for (let step = 0; step < 20000; step++) {
        const i = below(live.length);
        const length = below(1 << below(14));

        if (!live[i]) {
            live[i] = heap.alloc(types[below(types.length)], length).fill(i);
            continue;
        }
        assert.ok(live[i].every((value) => value === i));
        if (below(2)) {
            const kept = Math.min(live[i].length, length);

            live[i] = heap.realloc(live[i], length).fill(i, kept);
        } else {
            heap.free(live[i]);
            live[i] = null;
        }
    }
    assert.equal(heap.stats().usedBlocks, live.filter(Boolean).length);
    live.filter(Boolean).forEach((view) => heap.free(view));
    assert.equal(heap.stats().usedBytes, 0);
    assert.equal(heap.alloc(Uint8Array, heap.stats().sizeBytes).buffer, heap.buffer);
}

export async function calloc_zeroes_a_block_that_was_used() {
    const heap = await Heap.create(bytes);

    for (const [Type, one] of [[Float32Array, 1], [BigInt64Array, 1n]]) {
        const used = heap.alloc(Type, 100).fill(one);

        heap.free(used);
        assert.deepEqual(heap.calloc(Type, 100), new Type(100));
        assert.deepEqual(used, new Type(100));
    }
}

export async function alignment_and_the_cap_outlast_a_reset() {
    const heap = await Heap.create(bytes, { size: 1 << 17, minAlignment: 256, maxBlocks: 3 });

    for (let round = 0; round < 2; round++, heap.reset()) {
        for (let i = 0; i < 3; i++)
            assert.equal(heap.alloc(Uint8Array, 1).byteOffset % 256, 0);
        assert.throws(() => heap.alloc(Uint8Array, 1), /max_blocks/);
    }
}

export async function bad_input_names_its_cause() {
    const heap = await Heap.create(bytes, { size: 1 << 20 });
    const view = heap.calloc(Float32Array, 100000);

    assert.throws(() => heap.alloc(Float32Array, 100000), /no free range that large/);
    assert.throws(() => heap.realloc(view, 1 << 20), /larger than the whole heap/);
    assert.throws(() => heap.alloc(Float32Array, -1), /length must be a whole number/);
    assert.throws(() => heap.alloc(Float64Array, 2 ** 29), /its bytes must be/);
    assert.throws(() => heap.alloc(Array, 1), /typed array/);
    assert.throws(() => heap.free(new Float32Array(1)), /not from this heap/);
    assert.throws(() => heap.free(view.subarray(4)), /not the start of a block/);
    heap.free(view);
    assert.throws(() => heap.free(view), /freed already/);
    await assert.rejects(Heap.create(bytes, { size: 1000 }), /from 128 KiB/);
    await assert.rejects(Heap.create(bytes, { minAlignment: 3 }), /power of two/);
}
