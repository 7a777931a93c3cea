"""The daemon: it drives the kernel with real time and real sockets."""
