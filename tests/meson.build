# One line makes a test program: FOLDER/NAME.c (atf-c) or FOLDER/NAME.sh (atf-sh) is built as
# tests/FOLDER-NAME and listed in the Kyuafile.
test_programs = [
  'api/arena.c',
  'api/arena_link.c',
  'api/arrays.c',
  'api/blocks.c',
  'api/buffer.c',
  'api/connect.c',
  'api/holds.c',
  'api/install.sh',
  'api/misuse.c',
  'api/names.c',
  'api/private.c',
  'api/processes.c',
  'api/reuse.c',
  'api/scale.c',
  'api/threads.c',
  'channels/broadcast.c',
  'channels/contention.c',
  'channels/listing.c',
  'channels/queue.c',
  'channels/waiting.c',
  'compat/heaps.c',
  'crash/random.c',
  'cpp/containers.cpp',
  'cpp/handles.cpp',
  'ctl/commands.sh',
  'ctl/listing.c',
  'ctl/manual.sh',
  'ctl/suggest.sh',
  'ctl/text.c',
  'daemon/access.c',
  'daemon/compaction.c',
  'daemon/config.sh',
  'daemon/health.c',
  'daemon/layout.c',
  'daemon/layout_config.sh',
  'daemon/lifecycle.sh',
  'daemon/protocol.c',
  'daemon/reader.c',
  'daemon/reaper.c',
  'daemon/takeover.c',
  'debug/frees.c',
  'debug/leaks.c',
  'debug/memory.c',
  'debug/modes.c',
  'debug/sound.c',
  'examples/channels.sh',
  'examples/demo.sh',
  'examples/index.sh',
  'harness/selftest.sh',
  'inspect/events.c',
  'inspect/guarantees.c',
  'inspect/metrics.sh',
  'inspect/top.sh',
  'inspect/views.sh',
  'lib/check.c',
  'lib/compact.c',
  'lib/fence.c',
  'lib/hostile.c',
  'lib/windows.c',
  'pool/basics.c',
  'pool/channels.c',
  'pool/ctl.c',
  'pool/processes.c',
  'property/heaps.c',
  'snapshot/files.sh',
  'snapshot/heaps.c',
  'snapshot/reader.c',
  'trace/recorder.c',
  'trace/reports.sh',
]

# Programs that use the crash explorer, whose tracer knows only x86-64.
explorer_programs = [
  'crash/arena_links.c',
  'crash/arenas.c',
  'crash/daemon.c',
  'crash/channel_broadcasts.c',
  'crash/channel_waking.c',
  'crash/channels.c',
  'crash/debug.c',
  'crash/fencing.c',
  'crash/leaving.c',
  'crash/naming.c',
  'crash/planted.c',
  'crash/pools.c',
  'crash/reserve.c',
  'crash/runs.c',
  'crash/sharing.c',
  'crash/slabs.c',
  'crash/tracer.c',
]

# Plain programs that tests run, named in the same way.
test_helpers = [
  'inspect/tenant.c',
]

# The models run none of the project's code, so a sanitizer has nothing to see.
if get_option('b_sanitize') == 'none'
  test_programs += 'models/spin.sh'
endif

# These bring a sanitizer, or Valgrind, to the plain library.
if get_option('b_sanitize') == 'none'
  test_programs += 'debug/tools.sh'
endif

# A sanitizer needs malloc for itself.
if get_option('b_sanitize') == 'none'
  test_programs += ['lib/freestanding.sh', 'preload/programs.sh']
  test_helpers += 'preload/forker.c'
endif

if libsystemd_dep.found()
  test_programs += 'daemon/systemd.sh'
endif

# These are about the build, the manual and the surroundings, which a sanitizer does not change.
if get_option('b_sanitize') == 'none'
  test_programs += ['ctl/completion.sh', 'daemon/containers.sh', 'package/builds.sh']
  if get_option('debug')
    test_programs += 'abi/check.sh'
  endif
  if is_variable('man_pages') and is_variable('python_package')
    test_programs += 'package/manual.sh'
  endif
endif

# The soak forks among threads, which can deadlock a sanitizer's malloc.
if get_option('b_sanitize') == 'none'
  test_programs += 'soak/short.sh'
endif

if is_variable('python_package')
  test_programs += 'python/cases.sh'
  if get_option('b_sanitize') == 'none'
    test_programs += 'python/install.sh'
  endif
endif

if is_variable('libfuzzer')
  test_programs += 'fuzz/short.sh'
endif

if is_variable('wasm_module')
  test_programs += 'wasm/module.sh'
endif

test_programs += have_ebpf ? ['trace/live.sh', 'trace/probes.c'] : ['trace/absent.sh']

if is_variable('bench')
  test_programs += 'bench/smoke.sh'
endif

# Code that any C test may call.
harness_sources = harness_basics + files('debug/expect.c', 'property/model.c', 'property/trial.c')

if host_machine.cpu_family() == 'x86_64'
  test_programs += explorer_programs
  harness_sources += files(
    'crash/explorer.c',
    'crash/probe.c',
    'crash/role.c',
    'crash/route.c',
    'crash/trace.c',
    'crash/victim.c',
  )
endif

atf_dep = dependency('atf-c', required: get_option('tests'))
atf_sh = find_program('atf-sh', required: get_option('tests'))
kyua = find_program('kyua', required: get_option('tests'))
if not (atf_dep.found() and atf_sh.found() and kyua.found())
  subdir_done()
endif

add_languages('cpp', native: false)

fs = import('fs')
sanitizers = get_option('b_sanitize')

test_deps = [shmheap_dep, common_dep, snapshot_dep, atf_dep, jansson_dep, threads_dep]
test_args = [
  '-DTEST_BUILD_DIR="@0@"'.format(meson.project_build_root()),
  '-DTEST_SOURCE_DIR="@0@"'.format(meson.project_source_root()),
]
harness = static_library('harness', harness_sources, c_args: test_args, dependencies: test_deps)

# Tests build these themselves; this gives the linters their compile commands.
static_library(
  'outside',
  [
    'api/outside/plugin_host.c',
    'api/outside/user.c',
    'api/outside/user.cpp',
    'debug/outside/misuser.c',
    'package/user/job.c',
  ],
  include_directories: includes,
  build_by_default: false,
)

subject_args = ['-O2', '-g', '-fomit-frame-pointer']
executable('trace-subject', 'trace/subject.c', c_args: subject_args, dependencies: shmheap_dep)
executable(
  'trace-subject-static',
  'trace/subject.c',
  c_args: subject_args,
  include_directories: includes,
  link_with: libshmheap_static,
)

# It links the library's insides. Other builds give the linters its compile command.
executable(
  'lib-races',
  ['lib/races.c', 'harness/guest.c', harness_basics],
  c_args: test_args,
  dependencies: [common_dep, atf_dep, jansson_dep, threads_dep],
  link_with: client_archive,
  build_by_default: false,
)

executable(
  'shmheap-soak',
  [
    'soak/chores.c',
    'soak/client.c',
    'soak/crew.c',
    'soak/director.c',
    'soak/hand.c',
    'soak/hand_arenas.c',
    'soak/hand_blocks.c',
    'soak/hand_objects.c',
    'soak/main.c',
    'soak/settle.c',
  ],
  c_args: test_args,
  dependencies: test_deps,
  link_with: harness,
)

kyuafile_lines = []
foreach source : test_programs + test_helpers
  name = fs.replace_suffix(source, '').replace('/', '-')
  if source.endswith('.sh')
    configure_file(
      input: 'harness/program.in',
      output: name,
      configuration: {
        'ATF_SH': atf_sh.full_path(),
        'BUILD_DIR': meson.project_build_root(),
        'SOURCE_DIR': meson.project_source_root(),
        'CFLAGS': sanitizers == 'none' ? '' : '-fsanitize=' + sanitizers,
        'PYTHON': python.found() ? python.full_path() : '',
        'SOURCE': source,
      },
    )
  else
    executable(
      name,
      source,
      c_args: test_args,
      cpp_args: test_args,
      dependencies: test_deps,
      link_with: harness,
    )
  endif
  if source in test_programs
    kyuafile_lines += 'atf_test_program{name="@0@", timeout=300}'.format(name)
  endif
endforeach

if sanitizers == 'thread'
  kyuafile_lines = ['atf_test_program{name="lib-races", timeout=300}']
endif

kyuafile = configure_file(
  input: 'harness/Kyuafile.in',
  output: 'Kyuafile',
  configuration: {'PROGRAMS': '\n'.join(kyuafile_lines)},
)

test(
  'suite',
  find_program('harness/run-suite.sh'),
  args: meson.current_build_dir(),
  timeout: 0,
  verbose: true,
)
