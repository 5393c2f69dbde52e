"""Run a generated Qt flowgraph until a condition holds, and print its display's text.

Arguments: the script, its parameters as JSON, and Python expressions in `top` and `text`,
which are awaited in turn.
"""

import fcntl
import json
import os
import runpy
import socket
import struct
import sys
import time
from pathlib import Path

from PyQt5 import QtWidgets

SIOCSIFFLAGS, IFF_UP = 0x8914, 1

# In an empty network namespace even loopback starts out down.
fcntl.ioctl(socket.socket(), SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
script, parameters, *conditions = sys.argv[1:]
application = QtWidgets.QApplication([])
top = runpy.run_path(script)[Path(script).stem](**json.loads(parameters))
top.start()
top.show()
labels = top.findChildren(QtWidgets.QLabel)
for condition in conditions:
    while not eval(condition, globals() | {"text": " ".join(x.text() for x in labels)}):
        application.processEvents()
        time.sleep(0.02)
print(*(label.text() for label in labels), flush=True)
top.stop()
top.wait()
os._exit(0)
