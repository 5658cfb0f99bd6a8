"""`python -m sparse_dfm` is the `sparse-dfm` command."""

from sparse_dfm.cli import script

if __name__ == "__main__":
    script()
