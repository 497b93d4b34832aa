"""Writes that happen whole or not at all."""

import os
import stat
import uuid
from collections.abc import Mapping
from pathlib import Path


def write_texts(texts: Mapping[Path, str | bytes]) -> None:
    """Write every file beside its place first, and only then move them all in.

    A symbolic link stays, and its target is replaced. A file that is replaced keeps its mode.
    """
    drafts: dict[Path, Path] = {}
    try:
        for given, text in texts.items():
            path = Path(os.path.realpath(given))
            if not path.parent.is_dir():
                raise ValueError(f"There is no folder {path.parent}. Create it first.")
            if path.exists() and not path.is_file():
                kind = "a folder" if path.is_dir() else "no ordinary file"
                raise ValueError(f"{given} is {kind}. Move it, or write somewhere else.")
            draft = drafts[path] = path.with_name(f".{uuid.uuid4().hex}.part")
            # Others must not be able to read the draft of a private file either.
            draft.touch(0o600 if path.exists() else 0o666, exist_ok=False)
            draft.write_bytes(text.encode() if isinstance(text, str) else text)
            if path.exists():
                draft.chmod(stat.S_IMODE(path.stat().st_mode))
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
