project('job', 'c', default_options: ['c_std=c99'])

executable('job', 'job.c', dependencies: dependency('shmheap', version: '>= 0.1'))
