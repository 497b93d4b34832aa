"""Writes that happen whole or not at all."""

import uuid
from collections.abc import Mapping
from pathlib import Path


def write_texts(texts: Mapping[Path, str]) -> None:
    """Write every file beside its place first, and only then move them all in."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in texts.items():
            if not path.parent.is_dir():
                raise ValueError(f"There is no folder {path.parent}. Create it first.")
            if path.is_dir():
                raise ValueError(f"{path} is a folder. Move it, or write somewhere else.")
            drafts[path] = path.with_name(f".{uuid.uuid4().hex}.part")
            drafts[path].write_text(text, encoding="utf-8", newline="")
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
