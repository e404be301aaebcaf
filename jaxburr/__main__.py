"""`python -m jaxburr` is the `jaxburr` command."""

from jaxburr.cli.main import main

if __name__ == "__main__":
    main()
