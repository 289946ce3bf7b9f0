client_sources = files(
  'alloc.c',
  'arena.c',
  'attach.c',
  'belfry.c',
  'channel.c',
  'debug/access.c',
  'debug/blocks.c',
  'debug/census.c',
  'debug/fault.c',
  'debug/history.c',
  'debug/holding.c',
  'debug/holds.c',
  'debug/misuse.c',
  'debug/quarantine.c',
  'debug/report.c',
  'debug/session.c',
  'debug/settings.c',
  'debug/stack.c',
  'debug/tools.c',
  'error.c',
  'handle.c',
  'local.c',
  'options.c',
  'pool.c',
  'process.c',
  'reader.c',
  'recorder.c',
  'share.c',
  'stats.c',
  'thread.c',
  'transfer.c',
)

client_archive = static_library(
  'client',
  client_sources,
  dependencies: common_dep,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)

if get_option('wheel')
  subdir_done()
endif

version_script = meson.current_source_dir() / 'libshmheap.map'
libshmheap = shared_library(
  'shmheap',
  link_whole: client_archive,
  dependencies: [common_dep, threads_dep],
  # nodelete: thread-exit destructors point into the library, and may run after dlclose().
  link_args: ['-Wl,--version-script=' + version_script, '-Wl,-z,nodelete'],
  link_depends: version_script,
  version: meson.project_version(),
  install: true,
)
shmheap_dep = declare_dependency(include_directories: includes, link_with: libshmheap)

libshmheap_static = custom_target(
  input: [client_archive, common_archive, lib_archive],
  output: 'libshmheap.a',
  command: [
    find_program('seal-archive.sh'),
    find_program('ld'),
    find_program('objcopy'),
    find_program('ar'),
    '@OUTPUT@',
    '@INPUT@',
  ],
  install: true,
  install_dir: get_option('libdir'),
)

install_headers('../include/shmheap.h')
install_headers('../include/shmheap/arena.h', subdir: 'shmheap')
install_headers('../include/shmheap/array.h', subdir: 'shmheap')
install_headers('../include/shmheap/channel.h', subdir: 'shmheap')
install_headers('../include/shmheap/debug.h', subdir: 'shmheap')
install_headers('../include/shmheap/local.h', subdir: 'shmheap')
install_headers('../include/shmheap/pool.h', subdir: 'shmheap')

install_headers('../include/shmheap.hpp')
foreach part : ['allocator', 'arena', 'channel', 'error', 'heap', 'offset_allocator', 'offset_ptr',
                'pool', 'source']
  install_headers('../include/shmheap' / part + '.hpp', subdir: 'shmheap')
endforeach

import('pkgconfig').generate(
  name: 'shmheap',
  description: 'Crash-safe, lock-free shared-memory heap',
  libraries: ['-L${libdir}', '-lshmheap'],
  libraries_private: '-pthread',
)

foreach file : ['shmheap-config.cmake', 'shmheap-config-version.cmake']
  configure_file(
    input: 'cmake' / file + '.in',
    output: file,
    configuration: {
      'INCLUDEDIR': get_option('prefix') / get_option('includedir'),
      'LIBDIR': library_dir,
      'POINTER_SIZE': cc.sizeof('void *'),
      'VERSION': meson.project_version(),
    },
    install_dir: get_option('libdir') / 'cmake/shmheap',
  )
endforeach

# What a parent project gets: unlike shmheap_dep, it shows none of the internal headers.
meson.override_dependency(
  'shmheap',
  declare_dependency(
    include_directories: include_directories('../include'),
    link_with: get_option('default_library') == 'static' ? libshmheap_static : libshmheap,
    dependencies: threads_dep,
  ),
)
