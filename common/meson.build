# What the library, the daemon and the CLI all need from the operating system. Uses only libc.
common_sources = files(
  'errors.c',
  'segment.c',
  'socket_path.c',
)

common_archive = static_library(
  'common',
  common_sources,
  dependencies: lib_dep,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
common_dep = declare_dependency(dependencies: lib_dep, link_with: common_archive)
