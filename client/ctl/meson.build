ctl_sources = files(
)

if ctl_sources.length() > 0
  shmheapctl = executable(
    'shmheapctl',
    ctl_sources,
    dependencies: [shmheap_dep, common_dep, jansson_dep],
    install: true,
  )
endif
