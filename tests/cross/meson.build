# The tests of lib/ and libshmheap, built for another processor and run under its emulator. They use
# the daemon and the CLI of a native build, so they also show that the two agree on the format.
core_programs = [
  'api/arena.c',
  'api/arena_link.c',
  'api/arrays.c',
  'api/blocks.c',
  'api/buffer.c',
  'api/holds.c',
  'api/misuse.c',
  'api/names.c',
  'api/private.c',
  'api/processes.c',
  'api/reuse.c',
  'api/threads.c',
  'channels/broadcast.c',
  'channels/contention.c',
  'channels/queue.c',
  'channels/waiting.c',
  'crash/random.c',
  'lib/check.c',
  'lib/compact.c',
  'lib/fence.c',
  'lib/hostile.c',
  'pool/basics.c',
  'pool/channels.c',
  'pool/processes.c',
  'property/heaps.c',
]

fs = import('fs')
add_languages('c', native: true)
futex = meson.get_compiler('c', native: true).compute_int('SYS_futex', prefix: '#include <syscall.h>')
test_deps = [shmheap_dep, common_dep, dependency('atf-c'), dependency('jansson'), threads_dep]
test_args = [
  '-DTEST_BUILD_DIR="@0@"'.format(meson.get_external_property('native_build')),
  '-DTEST_EMULATED=true',
  '-DTEST_KERNEL_FUTEX=@0@'.format(futex),
]
harness = static_library(
  'harness',
  [harness_basics, '../property/model.c', '../property/trial.c'],
  c_args: test_args,
  dependencies: test_deps,
)

kyuafile_lines = []
foreach source : core_programs
  name = fs.replace_suffix(source, '').replace('/', '-')
  program = executable(
    name + '.elf',
    '..' / source,
    c_args: test_args,
    dependencies: test_deps,
    link_with: harness,
  )
  configure_file(
    input: 'program.in',
    output: name,
    configuration: {
      'EMULATOR': meson.get_external_property('emulator'),
      'PROGRAM': program.full_path(),
    },
  )
  kyuafile_lines += 'atf_test_program{name="@0@", timeout=300}'.format(name)
endforeach

configure_file(
  input: '../harness/Kyuafile.in',
  output: 'Kyuafile',
  configuration: {'PROGRAMS': '\n'.join(kyuafile_lines)},
)
