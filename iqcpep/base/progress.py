"""A progress bar on standard error, shown only when asked for."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Protocol


class Bar(Protocol):
    """The part of a tqdm bar that this library uses."""

    def update(self, count: int = 1, /) -> object:
        """Count finished work."""

    def set_postfix_str(self, text: str, /, refresh: bool = True) -> None:
        """Show a text after the bar."""


class _Silent:
    def update(self, count: int = 1) -> None:
        """Do nothing."""

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        """Do nothing."""


@contextlib.contextmanager
def progress_bar(show: bool, description: str, total: int | None = None, initial: int = 0) -> Iterator[Bar]:
    """A tqdm bar, or a stand-in with its `update` and `set_postfix_str`."""
    if not show:
        yield _Silent()
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=description, initial=initial, leave=False) as bar:
        yield bar
