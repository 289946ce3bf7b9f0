install_data('shmheapd.conf.example', install_dir: get_option('datadir') / 'doc/shmheap')
if not libsystemd_dep.found()
  subdir_done()
endif

subdir('system')
subdir('user')

install_data('sysusers.conf', install_dir: 'lib/sysusers.d', rename: 'shmheap.conf')
