executable('demo-writer', 'demo_writer.c', dependencies: shmheap_dep)
executable('demo-reader', 'demo_reader.c', dependencies: shmheap_dep)
executable('frames', 'frames.c', dependencies: shmheap_dep)
executable('index', 'index.c', dependencies: shmheap_dep)
executable('uring-file', 'uring_file.c', dependencies: [shmheap_dep, dependency('liburing')])

install_data('alerts.yml', install_dir: get_option('datadir') / 'doc/shmheap')
