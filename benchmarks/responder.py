"""The quickest thing that passes for a 34401A, so that a benchmark measures the client. It notes when each reading
is asked for, and answers TIMES? with those instants."""

import socket
import time

REPLIES = {
    b"*IDN?": b"HEWLETT-PACKARD,34401A,0,11-5-2 SIMULATED\n",
    b"SYST:ERR?": b'+0,"No error"\n',
    b"VOLT:DC:RANG?": b"+1.00000000E+01\n",
    b"VOLT:DC:NPLC?": b"+2.00000000E-02\n",
    b"TRIG:DEL?": b"+0.00000000E+00\n",
    b"*OPC?": b"1\n",
    b"FUNC?": b'"VOLT"\n',
    b"ROUT:TERM?": b"FRON\n",
}

if __name__ == "__main__":
    times = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        print(server.getsockname()[1], flush=True)
        while True:
            with server.accept()[0] as link:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while data := link.recv(4096):
                    for line in data.split():
                        if line == b"READ?":
                            times.append(time.perf_counter_ns())
                            link.sendall(b"+1.00000000E+00\n")
                        elif line == b"TIMES?":
                            link.sendall(" ".join(map(str, times)).encode() + b"\n")
                            times.clear()
                        elif line.endswith(b"?"):
                            link.sendall(REPLIES.get(line, b"0\n"))
