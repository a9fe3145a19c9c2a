"""``python -m insar_concerto`` is the command line."""

from insar_concerto.cli import main

if __name__ == "__main__":
    main()
