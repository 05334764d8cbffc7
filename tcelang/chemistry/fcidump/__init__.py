"""Integrals from FCIDUMP files."""
