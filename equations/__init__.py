"""The bundled equation files."""
