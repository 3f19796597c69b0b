"""Folders of the checkout that tests read."""

from pathlib import Path

TESTS = Path(__file__).parents[1]
ROOT = TESTS.parent
DATA = TESTS / "data"
# Small invented inputs that are easy to read wrongly, one case to a folder.
MISREAD = DATA / "misread"
# Small simulated experiments that are easy to fit wrongly, one case to a folder.
FAILING = DATA / "failing"
