"""The line that the examples print."""


def beside(what: str, ours: float, published: float, tolerance: float = 1e-6) -> None:
    """Print our value beside the published one, and insist that they agree to a relative tolerance."""
    print(f"{what:<58} ours {ours:<14.8g} published {published:.8g}")
    assert ours == published or abs(ours - published) <= tolerance * abs(published)
