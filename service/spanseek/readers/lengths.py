"""What a file says that it holds, beside what it does. Readers go by the content, and tell this."""

from spanseek.readers.sets import Context


def compare(
    context: Context, source: str, unit: str, declared: float | None, found: float, slack: float = 0
) -> None:
    """`declared` is None where the file does not say."""
    if declared is None or abs(found - declared) <= slack:
        return
    cause = "it may be cut short or damaged; read what is there" if found < declared else "read all"
    context.doubt(f"{source} declares {declared:,.0f} {unit}, but holds {found:,.0f}: {cause}")


def lacks_its_end(context: Context, source: str) -> None:
    """For a format that marks its end in place of declaring a length."""
    context.doubt(f"{source} does not end as such a file should: it may be cut short")


def passed_over(context: Context, source: str, parts: int) -> None:
    if parts:
        context.doubt(f"{source} is damaged in {parts:,} place{'s' * (parts > 1)}; read the rest")
