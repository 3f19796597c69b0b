"""Which system this is. The other modules ask at each call, so a test can pretend to be another."""

import sys

WINDOWS = sys.platform == "win32"
MACOS = sys.platform == "darwin"
