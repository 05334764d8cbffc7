"""From a molecule to the spaces and inputs of a program; the only importer of PySCF."""
