#!/usr/bin/env python3
"""Print the packets and the status of a running receiver. Start that with, for instance:

stcdma rx IN --pdus zmq-pub:5556 --status zmq-pub:5557
"""

import argparse
import contextlib
import json

import pmt
import zmq


def print_packet(message):
    pdu = pmt.deserialize_str(message)
    metadata, payload = pmt.to_python(pmt.car(pdu)), bytes(pmt.u8vector_elements(pmt.cdr(pdu)))
    print(f"user {metadata['user']} packet {metadata['sequence']}: {payload!r}", flush=True)


def print_status(message):
    for user in json.loads(message)["users"]:
        state = f"SINR {user['sinr_db'] or 0:.1f} dB" if user["locked"] else "searching"
        print(f"user {user['user']} status: {state}, {user['lost_packets']} lost", flush=True)


def main():
    parser = argparse.ArgumentParser(description="Print a receiver's packets and status.")
    parser.add_argument("--pdus", default="tcp://127.0.0.1:5556")
    parser.add_argument("--status", default="tcp://127.0.0.1:5557")
    arguments = parser.parse_args()
    poller, printers = zmq.Poller(), {}
    for address, printer in ((arguments.pdus, print_packet), (arguments.status, print_status)):
        socket = zmq.Context.instance().socket(zmq.SUB)
        socket.subscribe(b"")
        socket.connect(address)
        poller.register(socket, zmq.POLLIN)
        printers[socket] = printer
    while True:
        for socket, _ in poller.poll():
            printers[socket](socket.recv())


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
