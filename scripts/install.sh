#!/bin/sh
# Installs, upgrades or removes cbtc-ci-link: install.sh [install|upgrade|remove] [--root FOLDER]
# It needs no Python on the host. It makes sure that the bundle's own runs here, and leaves the rest to libexec/installer.py.

fail() {
    case ${LC_ALL:-${LC_MESSAGES:-${LANG:-}}} in
        zh*) printf 'install.sh: %s\n' "$2" >&2 ;;
        *) printf 'install.sh: %s\n' "$1" >&2 ;;
    esac
    exit 1
}

# An ordinary user's PATH often lacks the folders of useradd, and su keeps it.
PATH=$PATH:/usr/sbin:/usr/bin:/sbin:/bin
export PATH
case $0 in /*) self=$0 ;; *) self=./$0 ;; esac
bundle=$(cd -P "${self%/*}" && pwd -P) || exit 1
python=$bundle/bin/python

[ -f "$python" ] && [ -f "$bundle/libexec/installer.py" ] ||
    fail "$bundle is not a whole bundle: unpack the archive again, and run the install.sh in it" \
        "$bundle 不是完整的安装包：请重新解压，再运行其中的 install.sh"

if ! reason=$("$python" -I -B -c 'import argparse, hashlib, importlib.metadata, shutil, subprocess' 2>&1); then
    machine=$(uname -m)
    [ "$machine" = @MACHINE@ ] ||
        fail "this bundle is for @MACHINE@, and this host is $machine: use the bundle for linux-$machine" \
            "本安装包适用于 @MACHINE@，而本机是 $machine：请使用 linux-$machine 的安装包"
    [ -x "$python" ] ||
        fail "$python may not be run: unpack the archive with tar, on a file system that is not mounted noexec" \
            "$python 没有执行权限：请用 tar 解压，且所在文件系统不能以 noexec 方式挂载"
    fail "the bundle's Python does not start. It needs glibc 2.17 or later; if this host has that, unpack the archive again.
$reason" "安装包自带的 Python 无法启动。它需要 glibc 2.17 或更高版本；若本机已满足，请重新解压。
$reason"
fi
exec "$python" -I -B "$bundle/libexec/installer.py" "$@"
