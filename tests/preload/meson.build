# A sanitizer needs malloc for itself.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

malloc_shim = shared_library(
  'shmheap-malloc',
  files('inherit.c', 'malloc.c'),
  # The compiler must not turn the shim's own code back into calls to malloc or calloc.
  c_args: ['-fno-builtin-malloc', '-fno-builtin-calloc', '-ftls-model=initial-exec'],
  dependencies: [shmheap_dep, threads_dep],
  build_by_default: not get_option('tests').disabled(),
)
