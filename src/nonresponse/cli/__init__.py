"""The `nonresponse` command."""

from nonresponse.cli.commands import main

__all__ = ["main"]
