"""Who is behind which line, and what its pooled traffic shows."""
