subdir('system')
subdir('user')

install_data('sysusers.conf', install_dir: 'lib/sysusers.d', rename: 'shmheap.conf')
install_data('shmheapd.conf.example', install_dir: get_option('datadir') / 'doc/shmheap')
