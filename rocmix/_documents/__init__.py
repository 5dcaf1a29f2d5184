"""A report as a file, in HTML or Word, from the blocks that it prints."""

from .document import ILLUSTRATORS, Document, Drawing, mention_of_warnings

__all__ = ["ILLUSTRATORS", "Document", "Drawing", "mention_of_warnings"]
