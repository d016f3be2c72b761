"""Runs a Python program in a fork of a server that has imported its modules already.

Importing is most of a short command's time, and the tests start hundreds. The client, which may be
a rank under mpiexec, hands over its arguments, environment and streams. It passes signals on, and
ends as the fork does. If it is killed, so is the fork.

    warm.py serve SOCKET
    warm.py SOCKET (-m MODULE | SCRIPT) ARGUMENTS...
"""

import marshal
import os
import signal
import socket
import sys

PASSED_ON = signal.SIGUSR1, signal.SIGTERM, signal.SIGINT


def client(path, *words):
    server = socket.socket(socket.AF_UNIX)  # stays open, since a signal may come at any time
    server.connect(path)
    socket.send_fds(server, [b"."], [0, 1, 2])
    server.sendall(marshal.dumps((words, dict(os.environ), os.path.realpath("."))))
    for number in PASSED_ON:
        signal.signal(number, lambda number, _: server.send(bytes([number])))
    status = int(server.recv(8))
    if status < 0:
        if -status in PASSED_ON:
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)


def serve(path):
    """Until its standard input is closed."""
    import gc
    import select

    preload()
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.create_server(path, family=socket.AF_UNIX) as server:
        print(flush=True)
        while sys.stdin not in select.select([server, sys.stdin], [], [])[0]:
            with server.accept()[0] as connection:
                if not os.fork():
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    watch(connection)


def preload():
    import pkgutil
    from importlib import import_module

    import mpi4py

    mpi4py.rc(initialize=False)
    import_module("mpiseis.cli.run")
    for module in pkgutil.iter_modules(import_module("mpiseis.runs").__path__):
        import_module(f"mpiseis.runs.{module.name}")


def watch(connection):
    import select

    streams = socket.recv_fds(connection, 1, 3)[1]
    with connection.makefile("rb", buffering=0) as request:
        words, environment, folder = marshal.load(request)
    if not (child := os.fork()):
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
        os.environ.clear()
        os.environ.update(environment)
        os.chdir(folder)
        run(*words)
    ended = os.pidfd_open(child)
    while ended not in select.select([connection, ended], [], [])[0]:
        os.kill(child, (connection.recv(1) or [signal.SIGKILL])[0])
    try:
        connection.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        while connection.recv(1):  # mpiexec may still signal the client, which passes that on
            pass
    finally:
        os._exit(0)


def run(*words):
    import runpy
    import traceback

    from mpi4py import MPI

    status, is_module = 0, words[0] == "-m"
    sys.argv = list(words[is_module:])
    MPI.Init_thread()
    try:
        (runpy.run_module if is_module else runpy.run_path)(sys.argv[0], run_name="__main__")
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
        MPI.COMM_WORLD.Abort(1)
    sys.stdout.flush()
    MPI.Finalize()
    os._exit(status)


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1] == "serve" else client(*sys.argv[1:])
