"""`python -m spanseek` is the `spanseek` command."""

from spanseek.cli import main

main()
