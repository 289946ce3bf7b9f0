daemon_sources = files(
)

if daemon_sources.length() > 0
  shmheapd = executable(
    'shmheapd',
    daemon_sources,
    dependencies: [common_dep, jansson_dep, dependency('liburing')],
    install: true,
  )
endif
