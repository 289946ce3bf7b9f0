ctl_sources = files(
  'attach.c',
  'command.c',
  'command_arenas.c',
  'command_channels.c',
  'command_check.c',
  'command_clients.c',
  'command_compact.c',
  'command_get.c',
  'command_heaps.c',
  'command_ls.c',
  'command_pools.c',
  'command_put.c',
  'command_rm.c',
  'command_stats.c',
  'control.c',
  'main.c',
  'objects.c',
  'output.c',
  'size_record.c',
  'table.c',
)

shmheapctl = executable(
  'shmheapctl',
  ctl_sources,
  dependencies: [shmheap_dep, common_dep, json_text_dep],
  install: true,
)
