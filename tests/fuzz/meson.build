fuzz_targets = ['attach', 'config', 'control', 'handshake', 'segment', 'snapshot']
fuzz_sources = files('../harness/guest.c', 'furnish.c', 'fuzz.c', 'script.c', 'stage.c')
fuzz_args = ['-DTEST_SOURCE_DIR="@0@"'.format(meson.project_source_root())]
fuzz_deps = [daemon_deps, threads_dep]
fuzz_link_args = []

if get_option('fuzz')
  fuzz_link_args = '-fsanitize=fuzzer'
elif get_option('b_sanitize').contains('address') and get_option('tests').enabled()
  # The suite's short run makes do with this build's objects: a guided build takes half a minute.
  libfuzzer = run_command(
    find_program('clang'),
    '-print-file-name=libclang_rt.fuzzer-@0@.a'.format(host_machine.cpu_family()),
    check: true,
  ).stdout().strip()
  fuzz_args += '-DFUZZ_UNGUIDED'
  fuzz_link_args = [libfuzzer, '-lstdc++', '-lm']
else
  # This gives the linters their compile commands.
  foreach target : fuzz_targets
    fuzz_sources += files(target + '.c')
  endforeach
  static_library('fuzz', fuzz_sources, c_args: fuzz_args, dependencies: fuzz_deps,
                 build_by_default: false)
  subdir_done()
endif

# A target takes from the archive only what it uses, so only scripted ones get that mutator.
fuzz_archive = static_library(
  'fuzz',
  fuzz_sources,
  objects: shmheapd.extract_objects(daemon_sources),
  c_args: fuzz_args,
  dependencies: fuzz_deps,
)

foreach target : fuzz_targets
  executable(
    target,
    target + '.c',
    c_args: fuzz_args,
    include_directories: includes,
    link_with: [fuzz_archive, client_archive],
    # libFuzzer comes late on the line, and asks for its entry points only then.
    link_args: ['-Wl,--undefined=LLVMFuzzerTestOneInput', fuzz_link_args],
  )
endforeach
