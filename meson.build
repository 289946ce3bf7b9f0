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

threads_dep = dependency('threads')
jansson_dep = dependency('jansson', required: not get_option('wheel'))

subdir('lib')
subdir('common')
subdir('snapshot')
subdir('client')
subdir('client/python')
if get_option('wheel')
  subdir_done()
endif
subdir('client/ctl')
subdir('client/wasm')
subdir('daemon')
subdir('systemd')
subdir('docs/examples')
subdir('tests/preload')
subdir('tests/bench')
subdir('tests')
