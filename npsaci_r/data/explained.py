"""Errors that a misread column may have caused. Its warning would otherwise be lost, since no result is made."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager

from npsaci_r.messages import InputError
from npsaci_r.text import Notice, joined, text_of


@contextmanager
def explained_by(notices: Sequence[str], columns: Collection[Hashable] = ()) -> Iterator[None]:
    """Add to any refusal in the block the first warning about a column that it concerns.

    Args:
        notices: The warnings about the data. The block may add to them.
        columns: The columns that every refusal in the block concerns, besides any that it names.
    """
    try:
        yield
    except InputError as error:
        message = text_of(error)
        for notice in notices:
            name = notice.values.get("name") if isinstance(notice, Notice) else None
            is_concerned = name in {str(column) for column in columns} or repr(name) in message
            if name is not None and is_concerned and notice not in message:
                raise InputError(joined(" ", [message, "This may be why:", notice])) from None
        raise
