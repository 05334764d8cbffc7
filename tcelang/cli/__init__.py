"""The command line: arguments in, tables and JSON out. Private."""
