"""What a reader found wrong with a column. It matters only if a model uses that column."""

from typing import NamedTuple

from sph_stan.errors import InputError, warn

NOTES = "sph_stan.notes"  # in the attrs of a frame read from a file: a Note, by column


class Note(NamedTuple):
    """A problem with one column, which is reported when the column is used."""

    message: str
    is_fatal: bool = False

    def tell(self) -> None:
        """Raise the message as an error if it is fatal, and else warn of it."""
        if self.is_fatal:
            raise InputError(self.message)
        warn(self.message)
