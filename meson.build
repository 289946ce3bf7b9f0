project(
  'shmheap',
  'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: [
    'buildtype=debugoptimized',
    'c_std=gnu11',
    'cpp_std=gnu++17',
    'warning_level=2',
  ],
)

cc = meson.get_compiler('c')

# Headers are included by their path from the root; the public ones also as <shmheap.h>.
includes = include_directories('.', 'include')

defines = ['-D_GNU_SOURCE', '-DSHMHEAP_VERSION="@0@"'.format(meson.project_version())]
warnings = [
  '-Wformat=2',
  '-Wimplicit-fallthrough',
  '-Wmissing-prototypes',
  '-Wold-style-definition',
  '-Wpointer-arith',
  '-Wshadow',
  '-Wstrict-prototypes',
  '-Wundef',
  '-Wvla',
  '-Wwrite-strings',
]
add_project_arguments(defines, language: ['c', 'cpp'])
add_project_arguments(warnings, language: 'c')

# A subproject gets its parent's c_std, and not its own default.
if meson.is_subproject()
  add_project_arguments('-std=gnu11', language: 'c')
endif

with_programs = get_option('programs') == 'enabled'
if get_option('programs') == 'auto'
  with_programs = not (meson.is_subproject() or get_option('wheel'))
endif

# Outside /usr, the loader may not know where the library is.
library_dir = get_option('prefix') / get_option('libdir')
library_rpath = get_option('prefix') == '/usr' or get_option('wheel') ? '' : library_dir

threads_dep = dependency('threads')
jansson_dep = dependency(with_programs ? 'jansson' : '', required: with_programs)

subdir('lib')
subdir('common')
subdir('client')
subdir('client/python')
if not with_programs
  # Only the cross file of ./dev cross has this property.
  if meson.has_external_property('native_build')
    subdir('tests/harness')
    subdir('tests/cross')
  endif
  subdir_done()
endif
subdir('snapshot')
subdir('client/ctl')
subdir('daemon')
subdir('systemd')
if meson.is_subproject()
  meson.override_find_program('shmheapctl', shmheapctl)
  meson.override_find_program('shmheapd', shmheapd)
  subdir_done()
endif
subdir('client/wasm')
subdir('docs/examples')
subdir('docs/man')
subdir('tests/preload')
subdir('tests/bench')
subdir('tests/fuzz')
subdir('tests/harness')
subdir('tests')
