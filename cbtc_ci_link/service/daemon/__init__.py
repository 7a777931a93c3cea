"""The daemon: it drives the kernel with real time and real sockets.

`service` starts and stops it, `engine` runs the cycle, and `core` is the kernel with its health. A reload goes from
`control` through `rereading` to `reloads`.
"""
