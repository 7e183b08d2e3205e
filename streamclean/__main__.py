"""``python -m streamclean``."""

from streamclean._cli import main

if __name__ == "__main__":
    main()
