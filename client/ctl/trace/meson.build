# `shmheapctl trace`, but for the reports on a size record, which need no eBPF.
ebpf_wanted = get_option('ebpf').require(
  host_machine.cpu_family() == 'x86_64',
  error_message: 'the stack walker knows only x86-64',
)
trace_libraries = [
  dependency('libbpf', version: '>= 1.1', required: ebpf_wanted),
  dependency('libdw', required: ebpf_wanted),
  dependency('libelf', required: ebpf_wanted),
]
bpf_clang = find_program('clang', native: true, required: ebpf_wanted)
bpftool = find_program('bpftool', '/usr/sbin/bpftool', native: true, required: ebpf_wanted)

have_ebpf = cc.has_header('sys/sdt.h', required: ebpf_wanted)
foreach need : trace_libraries + [bpf_clang, bpftool]
  have_ebpf = have_ebpf and need.found()
endforeach
summary('eBPF tracing', have_ebpf, bool_yn: true)
if not have_ebpf
  trace_dep = declare_dependency(sources: files('absent.c'))
  subdir_done()
endif

# This gives the linters its compile command.
static_library('absent', 'absent.c', dependencies: json_text_dep, build_by_default: false)

# <asm/types.h> is in the host's own directory, where clang does not look when it targets BPF.
multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: false).stdout().strip()

bpf_object = custom_target(
  input: 'programs.bpf.c',
  output: 'programs.bpf.o',
  depfile: 'programs.bpf.d',
  command: [
    bpf_clang,
    ['-target', 'bpf', '-mcpu=v3', '-D__x86_64__', '-O2', '-g', '-Wall', '-fno-stack-protector'],
    get_option('werror') ? ['-Werror'] : [],
    ['-I', meson.project_source_root(), '-idirafter', '/usr/include' / multiarch],
    ['-idirafter', trace_libraries[0].get_variable('includedir')],
    ['-MD', '-MF', '@DEPFILE@', '-c', '@INPUT@', '-o', '@OUTPUT@'],
  ],
)

# Linking drops the DWARF and keeps the BTF.
bpf_linked = custom_target(
  input: bpf_object,
  output: 'programs.o',
  command: [bpftool, 'gen', 'object', '@OUTPUT@', '@INPUT@'],
)

bpf_skeleton = custom_target(
  input: bpf_linked,
  output: 'programs.skel.h',
  command: [bpftool, 'gen', 'skeleton', '@INPUT@', 'name', 'programs'],
  capture: true,
)

trace_dep = declare_dependency(
  sources: [
    files(
      'faults.c',
      'image.c',
      'leaks.c',
      'lines.c',
      'loader.c',
      'mappings.c',
      'profile.c',
      'profile_print.c',
      'rules.c',
      'sizes.c',
      'symbols.c',
      'tracer.c',
      'watch.c',
    ),
    bpf_skeleton,
  ],
  dependencies: trace_libraries,
)
