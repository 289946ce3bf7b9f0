// Prints the nanoseconds that it takes to replace one of 256 live arrays of 1,024 floats: with the
// engine's own, with a zeroed view, and with an unfilled one. Arguments: DIRECTORY COUNT.
import { readFileSync } from 'node:fs';

const [directory, count] = [process.argv[2], Number(process.argv[3])];
const { Heap } = await import(`${directory}/shmheap.mjs`);
const heap = await Heap.create(readFileSync(`${directory}/shmheap.wasm`));

function time(make, drop) {
    const live = Array.from({ length: 256 }, make);
    let start;

    for (let i = -count; i < count; i++) {
        if (i === 0)
            start = process.hrtime.bigint();
        drop(live[i & 255]);
        (live[i & 255] = make())[0] = i;
    }
    return Number(process.hrtime.bigint() - start) / count;
}

console.log(
    time(() => new Float32Array(1024), () => {}),
    time(() => heap.calloc(Float32Array, 1024), (view) => heap.free(view)),
    time(() => heap.alloc(Float32Array, 1024), (view) => heap.free(view)),
);
