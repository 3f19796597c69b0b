"""`python -m bader_stream`."""

from bader_stream.cli import console

if __name__ == "__main__":
    console()
