# What every build of the C tests needs.
harness_basics = files(
  '../crash/stamp.c',
  'bare.c',
  'child.c',
  'ctl.c',
  'daemon.c',
  'fill.c',
  'main.c',
  'pattern.c',
  'process.c',
  'random.c',
  'test.c',
  'varlink.c',
)
