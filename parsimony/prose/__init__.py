"""Every sentence that tells users of their data or their result, made from typed values."""
