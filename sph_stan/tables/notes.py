"""What a reader found wrong with a column. It matters only if a model uses that column."""

from typing import NamedTuple

from sph_stan.errors import InputError, warn

NOTES = "sph_stan.notes"  # in the attrs of a frame read from a file: a Note, by column


class Note(NamedTuple):
    message: str
    is_fatal: bool = False

    def tell(self) -> None:
        if self.is_fatal:
            raise InputError(self.message)
        warn(self.message)
