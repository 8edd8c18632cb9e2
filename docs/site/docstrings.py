"""A Griffe extension, so that docstrings written for `help()` read well on the site too."""

from typing import Any

import griffe


class ForMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring is not None:
            # Griffe sets doctests as code only under the plural; Markdown would quote each ">>>".
            text = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
            obj.docstring.value = text.replace("::\n\n", ":\n\n")
