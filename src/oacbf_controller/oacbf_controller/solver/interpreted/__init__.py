"""The engine in Python, for the IPOPT reference and for machines with no C compiler."""
