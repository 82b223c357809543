"""``python -m ellipsim``."""

from ellipsim.cli.app import main

if __name__ == "__main__":
    main()
