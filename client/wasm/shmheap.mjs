// Typed arrays with explicit lifetimes, in one WebAssembly memory. shmheap.wasm does the work.

const WASM_PAGE = 65536;
const SIZE_MAX = 2 ** 30;

function requireCount(value, what) {
    if (!Number.isInteger(value) || value < 0 || value > SIZE_MAX)
        throw new RangeError(`${what} must be a whole number from 0 to ${SIZE_MAX}, not ${value}`);
    return value;
}

function bytesOf(Type, length) {
    if (!Type?.BYTES_PER_ELEMENT)
        throw new TypeError('the type must be that of a typed array, such as Float32Array');
    return requireCount(requireCount(length, 'length') * Type.BYTES_PER_ELEMENT, 'its bytes');
}

export class Heap {
    #exports;
    #buffer;
    #settings;

    /** `module` is shmheap.wasm, as bytes or compiled. `size` includes the metadata. */
    static async create(module, settings) {
        if (!(module instanceof WebAssembly.Module))
            module = await WebAssembly.compile(module);
        return new Heap(await WebAssembly.instantiate(module), settings);
    }

    constructor(instance, { size = 16 * 2 ** 20, minAlignment = 0, maxBlocks = 0 } = {}) {
        const { memory, wasm_own_bytes: ownBytes } = instance.exports;

        this.#exports = instance.exports;
        this.#settings = [
            requireCount(size, 'size'),
            requireCount(minAlignment, 'minAlignment'),
            requireCount(maxBlocks, 'maxBlocks'),
        ];
        // This is the only time that it grows, so no view is ever detached.
        memory.grow(Math.ceil((ownBytes() + size - memory.buffer.byteLength) / WASM_PAGE));
        this.#buffer = memory.buffer;
        this.reset();
    }

    /** The ArrayBuffer behind every view. */
    get buffer() {
        return this.#buffer;
    }

    /** A view of `length` zeros. */
    calloc(Type, length) {
        return this.alloc(Type, length).fill(Type.name.startsWith('Big') ? 0n : 0);
    }

    /** A view of whatever was in its block before. */
    alloc(Type, length) {
        const address = this.#exports.wasm_alloc(bytesOf(Type, length)) || this.#fail();

        return new Type(this.#buffer, address, length);
    }

    /** A view that replaces `view` and begins with its elements. On failure `view` stands. */
    realloc(view, length) {
        const Type = view.constructor;
        const address = this.#exports.wasm_realloc(this.#addressOf(view), bytesOf(Type, length));

        return new Type(this.#buffer, address || this.#fail(), length);
    }

    /** The view must not be used afterwards: its memory will be another's. */
    free(view) {
        if (!this.#exports.wasm_free(this.#addressOf(view)))
            this.#fail();
    }

    /** Frees every view. */
    reset() {
        if (!this.#exports.wasm_format(...this.#settings))
            this.#fail();
    }

    stats() {
        const figures = new BigUint64Array(this.#buffer, this.#exports.wasm_stats(), 3);
        const [sizeBytes, usedBytes, usedBlocks] = Array.from(figures, Number);

        return { sizeBytes, usedBytes, usedBlocks, freeBytes: sizeBytes - usedBytes };
    }

    #addressOf(view) {
        if (view?.buffer !== this.#buffer)
            throw new TypeError('the view is not from this heap');
        return view.byteOffset;
    }

    #fail() {
        const text = new Uint8Array(this.#buffer, this.#exports.wasm_last_error());

        throw new RangeError(new TextDecoder().decode(text.subarray(0, text.indexOf(0))));
    }
}
