#!/bin/sh
# Runs cbtc-ci-link with the Python that lies beside this file, wherever that is.
self=$0
if [ -L "$self" ]; then
    self=$(PATH=$PATH:/usr/bin:/bin readlink -f -- "$self") || exit 1
fi
case $self in /*) ;; *) self=./$self ;; esac
bin=$(cd -P "${self%/*}" && pwd -P) || exit 1
# Without /proc the loader cannot tell where Python lies, and so where its libraries do.
[ -e /proc/self/exe ] || export LD_ORIGIN_PATH="$bin"
exec "$bin/python" -I "${bin%/*}/libexec/start.py" "$@"
