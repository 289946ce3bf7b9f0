# What the library, the daemon and the CLI all need from the operating system. Uses only libc.
common_sources = files(
  'doorbells.c',
  'errors.c',
  'failure.c',
  'message.c',
  'segment.c',
  'size.c',
  'size_row.c',
  'socket_path.c',
  'symbol.c',
  'text.c',
)

common_archive = static_library(
  'common',
  common_sources,
  dependencies: lib_dep,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
common_dep = declare_dependency(dependencies: lib_dep, link_with: common_archive)

# Apart from the rest, because it needs Jansson and the library may not.
json_text_dep = declare_dependency(
  sources: files('json_text.c'),
  dependencies: [common_dep, jansson_dep],
)
