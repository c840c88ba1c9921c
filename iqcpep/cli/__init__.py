"""The `iqcpep` command."""
