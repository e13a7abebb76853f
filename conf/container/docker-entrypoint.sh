#!/bin/sh
# Runs the server as the user redis, and any other command as it is.
set -e
case $1 in -* | *.conf) set -- redis-server "$@" ;; esac

case ${1##*/} in
redis-server | aeon-server)
  if [ "$(id -u)" = 0 ]; then
    # A directory that the engine made for a bind mount belongs to root. A check changes nothing.
    [ "$2" = --check ] || find /data -xdev ! -user redis -exec chown --no-dereference redis {} + || true
    set -- setpriv --reuid redis --regid redis --clear-groups --no-new-privs "$@"
  fi
  if [ "$(umask)" = 0022 ]; then umask 0077; fi
  ;;
esac
exec "$@"
