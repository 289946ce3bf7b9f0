# The heap as a data structure over a byte range. Internal: linked into the library and programs.
lib_sources = files(
)

lib_archive = static_library(
  'heap',
  lib_sources,
  include_directories: includes,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
lib_dep = declare_dependency(include_directories: includes, link_with: lib_archive)
