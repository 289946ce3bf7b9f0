executable('demo-writer', 'demo_writer.c', dependencies: shmheap_dep)
executable('demo-reader', 'demo_reader.c', dependencies: shmheap_dep)
