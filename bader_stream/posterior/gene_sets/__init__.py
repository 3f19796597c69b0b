"""Tests of gene sets, from the joint draws."""
