#!/bin/sh
# Starts a command in the container, whose image may be read-only and whose user may have no home.
set -eu

# numba, matplotlib, TemplateFlow and nilearn all keep their caches in the home folder.
if [ ! -w "${HOME:-}" ]; then
  HOME=$(mktemp -d)
  export HOME
  unset XDG_CACHE_HOME XDG_CONFIG_HOME
fi
# Apptainer passes the host's variables on, and these would bring in the host's packages.
unset PYTHONHOME PYTHONPATH
export NIPYPE_NO_ET=1
exec "$@"
