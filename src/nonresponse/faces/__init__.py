"""The public result classes: thin faces on records from the layers below."""
