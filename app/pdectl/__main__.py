"""``python -m pdectl`` is the ``pdectl`` command."""

from pdectl.cli import main

if __name__ == "__main__":
    main()
