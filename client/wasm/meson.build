# This gives the linters a compile command.
static_library('module', 'module.c', include_directories: includes, build_by_default: false)

# A sanitizer has no part in it.
wasm_wanted = get_option('wasm').require(get_option('b_sanitize') == 'none')
clang = find_program('clang', native: true, required: wasm_wanted)
wasm_ld = find_program('wasm-ld', native: true, required: wasm_wanted)
wasm_opt = find_program('wasm-opt', native: true, required: wasm_wanted)
if not (clang.found() and wasm_ld.found() and wasm_opt.found())
  subdir_done()
endif

wasm_dir = get_option('datadir') / 'shmheap' / 'wasm'
wasm_flags = [
  '--target=wasm32',
  '-std=gnu11',
  '-ffreestanding',
  '-mbulk-memory',
  '-msign-ext',
  '-DHEAP_SHARED=0',
  '-DHEAP_TUNABLE=0',
  '-Oz',
  '-flto',
  '-fvisibility=hidden',
  '-I' + meson.project_source_root(),
  '-Wall',
  '-Wextra',
  warnings,
  get_option('werror') ? '-Werror' : [],
]
compile_wasm = generator(
  clang,
  arguments: [wasm_flags, '-MD', '-MF', '@DEPFILE@', '-c', '@INPUT@', '-o', '@OUTPUT@'],
  output: '@BASENAME@.o',
  depfile: '@BASENAME@.d',
)

wasm_linked = custom_target(
  input: compile_wasm.process('module.c', lib_sources),
  output: 'linked.wasm',
  command: [wasm_ld, '--no-entry', '--export-dynamic', '--strip-all', '-o', '@OUTPUT@', '@INPUT@'],
)

wasm_module = custom_target(
  input: wasm_linked,
  output: 'shmheap.wasm',
  command: [
    wasm_opt,
    '-Oz',
    '--converge',
    '--enable-bulk-memory',
    '--enable-sign-ext',
    '--low-memory-unused',
    '-o',
    '@OUTPUT@',
    '@INPUT@',
  ],
  install: true,
  install_dir: wasm_dir,
)
configure_file(input: 'shmheap.mjs', output: 'shmheap.mjs', copy: true, install_dir: wasm_dir)
