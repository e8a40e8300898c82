"""What an argument gets that would change the numbers and is not followed."""


def refusal(argument: str, value: object, cure: str) -> ValueError:
    """The error, which names the argument."""
    return ValueError(
        f"{argument}={value!r} would change the values in a way that Apportion does not follow: {cure}"
    )
