python_wanted = get_option('python').disable_auto_if(meson.is_subproject())
python = import('python').find_installation(required: python_wanted)
if not python.found()
  subdir_done()
endif
python_dep = python.dependency(required: python_wanted, include_type: 'system')
python_is_recent = python.language_version().version_compare('>= 3.11')
python_wanted = python_wanted.require(python_is_recent, error_message: 'it needs 3.11')
if not (python_dep.found() and python_wanted.allowed())
  subdir_done()
endif
# Meson takes the interpreter's word for where its headers are, even if they are not installed.
if not cc.has_header('Python.h', dependencies: python_dep, required: python_wanted)
  subdir_done()
endif

python_sources = files(
  'block.c',
  'channel.c',
  'connection.c',
  'fork.c',
  'hold.c',
  'layout.c',
  'module.c',
)

# A wheel has the library inside its extension, and exports none of it.
if get_option('wheel')
  python_library_dep = declare_dependency(
    dependencies: common_dep,
    link_with: client_archive,
    link_args: '-Wl,--exclude-libs,ALL',
  )
else
  python_library_dep = shmheap_dep
endif

subdir('shmheap')
