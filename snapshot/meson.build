# Saving a heap to a file and restoring it, for the daemon and the CLI.
snapshot_sources = files(
  'catalog.c',
  'input.c',
  'output.c',
  'replacement.c',
  'restore.c',
  'save.c',
  'save_arenas.c',
  'summary.c',
)

snapshot_needs = [common_dep, dependency('zlib')]
snapshot_archive = static_library('snapshot', snapshot_sources, dependencies: snapshot_needs)
snapshot_dep = declare_dependency(dependencies: snapshot_needs, link_with: snapshot_archive)
