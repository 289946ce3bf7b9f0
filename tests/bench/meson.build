# The peers bring their own malloc, which cannot share a process with a sanitizer's.
bench_wanted = get_option('bench').require(get_option('b_sanitize') == 'none')
if not add_languages('cpp', native: false, required: bench_wanted)
  subdir_done()
endif

jemalloc_dep = dependency('jemalloc', required: bench_wanted)
mimalloc_dep = cc.find_library('mimalloc', required: bench_wanted)
iceoryx_dep = cc.find_library('iceoryx_binding_c', required: bench_wanted)
boost_dep = dependency('boost', required: bench_wanted)
foreach peer : [jemalloc_dep, mimalloc_dep, iceoryx_dep, boost_dep]
  if not peer.found()
    subdir_done()
  endif
endforeach

# iceoryx has no pkg-config file, and keeps its headers under its version number.
iceoryx_headers = run_command('sh', '-c', 'echo /usr/include/iceoryx/v*', check: true).stdout()

# Without these, the compiler drops a malloc that is freed at once, the peers pay for a PLT jump that
# shmheap does not, and where a loop happens to fall shows in a figure of a few nanoseconds.
fair_args = ['-fno-builtin-malloc', '-fno-builtin-free', '-fno-plt', '-falign-loops=64']

measuring = static_library('measuring', 'measure.c', 'process.c', include_directories: includes)

boost_heap = shared_library(
  'boost-heap',
  'worker/boost_heap.cpp',
  cpp_args: ['-DNDEBUG', '-fvisibility-inlines-hidden'],
  include_directories: includes,
  dependencies: [boost_dep, threads_dep],
)

workers = {
  'shmheap': ['-DALLOCATOR_SHMHEAP', shmheap_dep],
  'boost': ['-DALLOCATOR_BOOST', declare_dependency(link_with: boost_heap)],
  'glibc': ['-DALLOCATOR_MALLOC="libc.so"', []],
  'jemalloc': ['-DALLOCATOR_MALLOC="jemalloc"', jemalloc_dep],
  'mimalloc': ['-DALLOCATOR_MALLOC="mimalloc"', mimalloc_dep],
}

# The library again: whole, and with no probes or no debug mode where it allocates and frees. These
# objects take the place of those in the archives. Where a fast path begins in its cache line
# matters more than what is left out, so that is the same in all three.
variants = {'whole': [], 'unprobed': '-DSHMHEAP_NO_PROBES', 'undebuggable': '-DSHMHEAP_NO_DEBUG'}
foreach name, define : variants
  variant = shared_library(
    name,
    files('../../client/alloc.c', '../../lib/block.c'),
    c_args: [define, '-falign-functions=64'],
    gnu_symbol_visibility: 'hidden',
    link_args: '-Wl,--undefined=shmheap_connect',
    link_with: client_archive,
    dependencies: [common_dep, threads_dep],
  )
  workers += {name: ['-DALLOCATOR_SHMHEAP', declare_dependency(link_with: variant)]}
endforeach

# What the suites run.
bench_needs = [shmheapd, shmheapctl, malloc_shim, shared_library('no-trim', 'no_trim.c')]
bench_needs += get_variable('wasm_module', [])
foreach name, worker : workers
  bench_needs += executable(
    'worker-' + name,
    files('worker/main.c', 'worker/tail.c', 'worker/throughput.c'),
    c_args: [fair_args, worker[0]],
    include_directories: includes,
    dependencies: [worker[1], threads_dep],
    link_with: measuring,
  )
endforeach

bench_sources = files(
  'chart.c',
  'contest.c',
  'daemon.c',
  'duel.c',
  'exchange.c',
  'main.c',
  'operations.c',
  'report.c',
  'suites/alloc.c',
  'suites/arenas.c',
  'suites/channels.c',
  'suites/compaction.c',
  'suites/debugging.c',
  'suites/inspection.c',
  'suites/memory.c',
  'suites/pools.c',
  'suites/probes.c',
  'suites/programs.c',
  'suites/python.c',
  'suites/recovery.c',
  'suites/scaling.c',
  'suites/sharing.c',
  'suites/tail.c',
  'suites/vectors.cpp',
  'suites/wasm.c',
  'transports/cache_line.c',
  'transports/iceoryx.c',
  'transports/shmheap.c',
  'transports/socket.c',
  'victim.c',
  'worker/pmr_pool.cpp',
)

bench = executable(
  'shmheap-bench',
  bench_sources,
  c_args: [
    fair_args,
    '-isystem' + iceoryx_headers.split()[-1],
    '-DBENCH_BUILD_DIR="@0@"'.format(meson.project_build_root()),
    '-DBENCH_PYTHON="@0@"'.format(python.found() ? python.full_path() : 'python3'),
    '-DBENCH_SOURCE_DIR="@0@"'.format(meson.project_source_root()),
  ],
  cpp_args: ['-fno-plt', '-falign-loops=64'],
  dependencies: [shmheap_dep, jansson_dep, iceoryx_dep, cc.find_library('m')],
  link_with: measuring,
)

alias_target('bench', bench, bench_needs, get_variable('python_package', []))
