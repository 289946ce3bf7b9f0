# The package is also put together in the build directory, where the tests import it.
package_files = [
  '__init__.py',
  '_channel.py',
  '_core.pyi',
  '_dtypes.py',
  '_heap.py',
  '_names.py',
  '_origin.py',
  '_tickets.py',
  'py.typed',
]

python_package = [
  python.extension_module(
    '_core',
    python_sources,
    dependencies: [python_dep, python_library_dep, threads_dep],
    subdir: 'shmheap',
    install: true,
    install_rpath: library_rpath,
  ),
]
foreach file : package_files
  python_package += import('fs').copyfile(file)
endforeach
python.install_sources(package_files, subdir: 'shmheap', pure: false)

alias_target('python', python_package)
