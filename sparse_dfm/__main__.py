"""`python -m sparse_dfm` is the `sparse-dfm` command."""

from sparse_dfm.cli import main

if __name__ == "__main__":
    main()
