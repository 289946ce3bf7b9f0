configure_file(
  input: 'shmheapd.service.in',
  output: 'shmheapd.service',
  configuration: {'BINDIR': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/user',
)
install_data('shmheapd.socket', install_dir: 'lib/systemd/user')
install_data('../system/shmheapd-metrics.socket', install_dir: 'lib/systemd/user')
