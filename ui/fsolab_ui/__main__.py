"""`python -m fsolab_ui` is the `fsolab` command."""

from fsolab_ui.cli.app import main

main()
