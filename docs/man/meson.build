lowdown = find_program('lowdown', native: true, required: get_option('man'))
summary('man pages', lowdown.found(), bool_yn: true)
if not lowdown.found()
  subdir_done()
endif

fs = import('fs')
render = [find_program('render.py'), lowdown, meson.project_version()]
man_pages = []

foreach row : fs.read('pages.txt').strip().split('\n')
  if row.startswith('#')
    continue
  endif
  page = row.split()[0]
  header = row.split()[2]
  headers = header == '-' ? [] : ['../../include' / header]
  directory = get_option('mandir') / 'man' + page.split('.')[-1]

  man_pages += custom_target(
    input: 'pages.txt',
    output: page,
    depend_files: ['..' / row.split()[1], headers],
    command: [render, '@INPUT@', page],
    capture: true,
    install: true,
    install_dir: directory,
  )

  # Each function, and each macro that is used like one, gets a link to its header's page.
  foreach line : headers.length() > 0 ? fs.read(headers[0]).split('\n') : []
    declares = line.startswith('SHMHEAP_API ') or line.startswith('static inline ')
    if (declares or line.startswith('#define SHMHEAP_')) and line.contains('(')
      before = line.split('(')[0]
      name = before.split()[-1].strip('*')
      if (declares or before == '#define ' + name) and not name.endswith('_')
        install_symlink(name + '.3', pointing_to: page, install_dir: directory)
      endif
    endif
  endforeach
endforeach

alias_target('man', man_pages)
