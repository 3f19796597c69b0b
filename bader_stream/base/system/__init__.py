"""All that differs between Linux, macOS and Windows, and between file systems. It imports nothing heavy."""
