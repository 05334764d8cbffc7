"""The intermediate representation: spaces, permutation groups, terms and programs. Private."""
