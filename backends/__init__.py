"""The backends that ship with tcelang. Private: they are reached by entry point."""
