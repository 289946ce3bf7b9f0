# The heap as a data structure over a byte range. Internal: linked into the library and programs.
lib_sources = files(
  'actor.c',
  'block.c',
  'cache.c',
  'cause.c',
  'chain.c',
  'check.c',
  'check_names.c',
  'check_pages.c',
  'check_records.c',
  'gaps.c',
  'heads.c',
  'heap.c',
  'hintset.c',
  'hold.c',
  'layout.c',
  'name.c',
  'node.c',
  'object.c',
  'reclaim.c',
  'record.c',
  'roster.c',
  'run.c',
  'slab.c',
  'stats.c',
  'sweep.c',
)

lib_archive = static_library(
  'heap',
  lib_sources,
  include_directories: includes,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
lib_dep = declare_dependency(include_directories: includes, link_with: lib_archive)
