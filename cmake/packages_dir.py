"""Print where Python packages go under a prefix: a folder that this Python searches, if any."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
folders = [Path(name).resolve() for name in (*site.getsitepackages(), site.getusersitepackages())]
searched = [Path(*folder.parts[-3:]) for folder in folders if folder.parents[2] == prefix]
print(searched[0] if searched else "lib/python{}.{}/site-packages".format(*sys.version_info))
